import type { Wire } from "../http/wire.ts";
import type { Transcript } from "../model/transcript.ts";
import type { Quirk } from "../providers/quirks.ts";
import type { CacheMarks } from "./cache-marks.ts";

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
  cache?: CacheMarks;
  /** Sends the request to the server that has its prefix cached. */
  cacheKey?: string;
  quirks: ReadonlySet<Quirk>;
}
