import { partsOf } from "../values/address.ts";
import type { RequestRow } from "./rows.ts";
import type { ConversationKey } from "./store.ts";

/** Ends each part of a document's key, so that all that belongs to a document has its key as a prefix. No name can hold it. */
const separator = "\u001f";

export const keyOf = (parent: string, ...parts: string[]): string => parent + parts.join(separator) + separator;

export const conversationDocumentKey = ({ ensemble, address, ephemeral }: ConversationKey): string =>
  keyOf("", ephemeral ? "throwaway" : "conversation", ensemble, address);

/** A nested request is stored under its parent's key, so that it is loaded and deleted with its parent. */
export const requestDocumentKey = (ensemble: string, token: string, parentKey = ""): string =>
  keyOf(parentKey, "request", ensemble, token);

export const requestLogKey = (requestKey: string): string => keyOf(requestKey, "log");

export const isLogKey = (key: string): boolean => key.endsWith(requestLogKey(separator));

/** The agent and the ensemble of the conversation, nested directly in the one at `parentKey`, that `key` belongs to. */
export function nestedOwnerIn(key: string, parentKey: string): { agent: string; ensemble: string } {
  const [agent = "", ensemble = ""] = key.slice(keyOf(parentKey, "nested").length).split(separator);
  return { agent, ensemble };
}

/** Whether `key` is that of the log of a request that is nested, at any depth, in the request at `requestKey`. */
export const isNestedLogKey = (key: string, requestKey: string): boolean =>
  key.startsWith(keyOf(requestKey, "request")) && isLogKey(key);

/** An ephemeral conversation is recognized by its id, which is the token of its one request. */
export const conversationKeyOf = ({ ensemble, conversation: address, token }: RequestRow): ConversationKey => ({
  ensemble,
  address,
  ephemeral: partsOf(address).conversation === token,
});
