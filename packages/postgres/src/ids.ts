import { createHash } from "node:crypto";
import { type ConversationKey, conversationDocumentKey } from "@troupe/core";

// An index entry holds about 2,700 bytes, and `text` holds no NUL. So the tables index short ids, and keep each name beside
// its id. How an id is made is part of the format.

const separator = "\u001f";
/** At most 48 printable ASCII characters, or the mark of a tenant. A digest begins with `#`, so no such text may. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: an address marks its tenant with this character.
const isItsOwnId = /^(?!#)[\u001e -~]{0,48}$/;

/** The id of any text: the text itself if it is short and plain, and otherwise a digest. */
export const idOf = (text: string): string =>
  isItsOwnId.test(text)
    ? text
    : `#${createHash("sha256").update(JSON.stringify(text)).digest("base64url").slice(0, 27)}`;

/** The id of a document. Each part of its key is shortened alone, so that the documents under it still begin with its id. */
export const pathOf = (documentKey: string): string => documentKey.split(separator).map(idOf).join(separator);

/** The id of a conversation's row and of its lease, which is also the path of its document. */
export const conversationIdOf = (key: ConversationKey): string => pathOf(conversationDocumentKey(key));
