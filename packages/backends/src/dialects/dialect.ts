import type { Citation } from "@troupe/core";
import type { NormalAttachment } from "../attachment.ts";
import type { Wire } from "../http/wire.ts";
import type { Call, Transcript } from "../model/transcript.ts";
import type { Billable } from "../price.ts";
import type { Quirk } from "../providers/presets.ts";

/** One model call, before it is put in a provider's terms. */
export interface ModelRequest {
  model: string;
  /** With the transcript's system entries, which a dialect therefore skips. */
  instructions: string;
  transcript: Transcript;
  /** Stands for this dialect, server and model. Entries with this origin go back in their native form. */
  origin: string;
  /** The server holds the transcript before index `from`, under `id`. */
  previous?: { id: string; from: number };
  tools: readonly { name: string; description?: string; schema: Wire; strict: boolean }[];
  hostedTools: readonly Wire[];
  format?: { name: string; schema: Wire; strict: boolean };
  maxOutputTokens?: number;
  temperature?: number;
  reasoningEffort?: string;
  verbosity?: string;
  store?: boolean;
  quirks: ReadonlySet<Quirk>;
}

/** What one model call wrote. Plain JSON. */
export interface Completion {
  ending: "end" | "pause" | "max_tokens" | "refusal";
  text: string;
  refusal?: string;
  calls: Call[];
  citations: Citation[];
  items: Wire[];
  container?: string;
  /** The Responses API's account of what it keeps. */
  response?: { id: string; stored?: boolean; unchained: boolean };
}

/** A bill for a model other than the one that was asked names it. */
export type Charge = Billable & { model?: string };

export interface Deltas {
  /** An aside is commentary that is not part of the answer. */
  text(text: string, aside?: boolean): void;
  reasoning(text: string): void;
}

/** Gathers one response. */
export interface Decoder {
  /** `finished`: the answer is whole, though usage may follow. `closed`: nothing follows. */
  readonly state: "open" | "finished" | "closed";
  /** The error that the provider sent in place of an answer. */
  readonly failure: unknown;
  event(event: Wire, name?: string): void;
  /** Reads a response that came as one JSON object, and tells whether it was one of this dialect. */
  whole(body: Wire): boolean;
  charges(): Charge[];
  completion(): Completion;
}

export interface Dialect {
  readonly name: "responses" | "chat" | "anthropic";
  readonly path: string;
  encode(request: ModelRequest): Wire;
  decoder(deltas: Deltas): Decoder;
  /** Why this API cannot take the attachment, if it cannot. */
  refuses?(attachment: NormalAttachment): string | undefined;
}
