import { noteFor } from "../attachment.ts";
import type { ModelRequest } from "../dialects/dialect.ts";
import type { ProviderError } from "../http/provider-error.ts";
import { contentMustBeString } from "../providers/quirks.ts";
import { type Entry, type Omission, opensTurn, type Result, type Transcript } from "./transcript.ts";

const staleItems =
  /encrypted.content.*(verif|decrypt)|invalid_encrypted|item with id|signature|container.*expired|property 'reasoning/i;
const badAttachment =
  /image|\bmedia|download|\bpdf|\bdocuments?\b|\bvision|multi.?modal|\bonly\W+(\w+\W+)?text\b|\btext\W+(\w+\W+)?only\b/i;

/** A 500 can have any cause, so it counts as a rejected image only if its text clearly names images. */
const namesImages = /\bimages?(\b|_)|multi.?modal|mmproj|(support|no|not a) vision/i;

/**
 * The parts of the history that a rejection may be about, in the order in which to try leaving them out. A rejected
 * part that stayed in the history would fail every later turn too.
 */
export function omissionsFor(
  { status = 400, searchText }: ProviderError,
  { transcript, origin }: ModelRequest,
): Omission[] {
  const isRejection = [400, 404, 415, 422].includes(status);
  if (!isRejection && status !== 500) return [];
  const candidates: Omission[] = isRejection && staleItems.test(searchText) ? ["native"] : [];
  if ((isRejection ? badAttachment : namesImages).test(searchText) || contentMustBeString.test(searchText)) {
    candidates.push("toolImages", "attachments");
  }
  const wasSent = (omission: Omission) =>
    asSent(transcript, origin, [omission]).some((entry, at) => entry !== transcript[at]);
  return candidates.filter(wasSent);
}

/** The transcript to send: without `omissions`, and without the parts that this origin rejected in earlier calls. */
export function asSent(transcript: Transcript, origin: string, omissions: readonly Omission[]): Transcript {
  const omittedFor = (entry: Entry) =>
    entry.role === "assistant" && entry.omitted?.origin === origin ? entry.omitted.parts : undefined;
  if (omissions.length === 0 && !transcript.some(omittedFor)) return transcript;
  const noted = new Set(omissions);
  let ofEarlierTurns = false;
  const latestFirst = transcript.toReversed().map((entry) => {
    const sent = without(entry, origin, noted, ofEarlierTurns);
    for (const omission of omittedFor(entry) ?? []) noted.add(omission);
    // Only earlier turns lose attachments. If the server rejects the current prompt's, the request should fail.
    if (opensTurn(entry)) ofEarlierTurns = noted.has("attachments");
    return sent;
  });
  return latestFirst.reverse();
}

function without(entry: Entry, origin: string, omissions: ReadonlySet<Omission>, attachments: boolean): Entry {
  if (entry.role === "assistant" && omissions.has("native") && entry.native?.origin === origin) {
    return { ...entry, native: undefined };
  }
  if (entry.role === "tool" && omissions.has("toolImages") && entry.results.some(({ images }) => images)) {
    return { ...entry, results: entry.results.map(withoutImages) };
  }
  if (entry.role === "user" && attachments && entry.parts.some(({ type }) => type !== "text")) {
    const parts = entry.parts.map((part) => (part.type === "text" ? part : noteFor(part)));
    return { ...entry, parts };
  }
  return entry;
}

function withoutImages({ images = [], text, ...result }: Result): Result {
  return { ...result, text: [text, ...images.map((image) => noteFor(image).text)].join("\n") };
}
