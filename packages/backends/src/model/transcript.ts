import { type Message, type Prompt, TroupeError, type Turn } from "@troupe/core";
import { type NormalAttachment, normalizeAttachment } from "../attachment.ts";
import type { Wire } from "../http/wire.ts";

export type Part = { type: "text"; text: string } | NormalAttachment;

/** `arguments` is the text that the model wrote, which may not be JSON. */
export type Call = { id: string; name: string; arguments: string };

export type Result = { text: string; images?: NormalAttachment[]; isError?: boolean };

/** What a call can do without: the provider's own forms of its messages, tools' images, earlier turns' attachments. */
export type Omission = "native" | "toolImages" | "attachments";

export type AssistantEntry = {
  role: "assistant";
  text: string;
  calls?: Call[];
  /** The `origin` that made the calls. It gets their ids back unchanged. */
  calledBy?: string;
  /** The provider's own form of this message, with its opaque fields. It goes back to that `origin` only. */
  native?: { origin: string; items: Wire[]; container?: string };
  /** The stored response that holds the transcript up to here, for as long as this entry is at index `at`. */
  stored?: { id: string; scope: string; at: number };
  /** What `origin` rejected in the entries before this one. It is not sent there again. */
  omitted?: { origin: string; parts: Omission[] };
};

export type Entry =
  | { role: "system"; text: string }
  /** A follow-up is ours, and belongs to the turn before it. */
  | { role: "user"; parts: Part[]; followUp?: true }
  | AssistantEntry
  /** One result for each call of the entry before, in the same order. */
  | { role: "tool"; results: Result[] };

/** The session of a model backend, in no provider's dialect. Entries are appended and never changed. */
export type Transcript = readonly Entry[];

export const opensTurn = (entry: Entry): boolean => entry.role === "user" && !entry.followUp;

/** The transcript as a turn's first model call sees it. */
export function openingOf(
  session: Transcript = [],
  { messages, prompt }: Pick<Turn, "messages" | "prompt">,
): Transcript {
  return [...withCallsAnswered(session), ...messages.map(entryOf), entryOf({ role: "user", content: prompt })];
}

function entryOf({ role, content }: Message): Entry {
  const parts = partsOf(content);
  if (role === "user") return { role, parts };
  const texts = parts.map((part) => {
    if (part.type === "text") return part.text;
    throw new TroupeError("invalid_input", `Only user messages can have attachments, and one of role ${role} has.`);
  });
  return { role, text: texts.join("\n") };
}

function partsOf(prompt: Prompt): Part[] {
  const parts: Prompt = typeof prompt === "string" ? [{ type: "text", text: prompt }] : prompt;
  return parts
    .filter((part) => part.type !== "text" || /\S/.test(part.text))
    .map((part) => (part.type === "text" ? part : normalizeAttachment(part)));
}

export const interrupted: Result = {
  text: "The turn was interrupted before this call returned. It may or may not have taken effect.",
  isError: true,
};

/** Calls are saved before they run, so that the model hears of them even if the turn ends there. This answers those. */
export function withCallsAnswered(transcript: Transcript): Transcript {
  const last = transcript.at(-1);
  if (last?.role !== "assistant" || !last.calls) return transcript;
  return [...transcript, { role: "tool", results: last.calls.map(() => interrupted) }];
}
