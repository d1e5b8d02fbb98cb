import type { Wire } from "../http/wire.ts";
import type { Transcript } from "../model/transcript.ts";
import type { Quirk } from "../providers/quirks.ts";
import type { CacheMarks } from "./cache-marks.ts";

/** One model call in a neutral form. A dialect encodes it for its API. */
export interface ModelRequest {
  model: string;
  /** The system prompt. It already includes the transcript's system entries, so dialects skip those entries. */
  instructions: string;
  transcript: Transcript;
  /** Identifies the dialect, server and model. Entries with the same origin are sent back in their native form. */
  origin: string;
  /** A stored response to continue: the server keeps the transcript's entries before index `from` under `id`. */
  previous?: { id: string; from: number };
  tools: readonly { name: string; description?: string; schema: Wire; strict: boolean }[];
  hostedTools: readonly Wire[];
  format?: { name: string; schema: Wire; strict: boolean };
  maxOutputTokens?: number;
  temperature?: number;
  reasoningEffort?: string;
  verbosity?: string;
  store?: boolean;
  cache?: CacheMarks;
  /** Lets the provider route the request to the server that has the prompt's prefix cached. */
  cacheKey?: string;
  quirks: ReadonlySet<Quirk>;
}
