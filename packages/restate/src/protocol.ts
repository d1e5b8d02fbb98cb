import type { Cost, Decision, ErrorJson, HistoryRow, MemberEvent, Prompt, RequestRow, Usage } from "@troupe/core";

// What crosses between client, Restate and workers. It is journaled and kept there, so later releases must read it.

/**
 * The version of all that: the shapes here and in `worker/messages.ts`, the keys of objects and of their state, and the
 * order of each handler's calls on its context, which a later release replays. Raise it for what an older one would misread.
 */
export const format = 1;

/** How long Restate knows a call that has finished, and so a repeat of it. */
export const repeatsKnownMs = 10 * 60_000;

export const serviceNames = {
  conversation: "TroupeConversation",
  run: "TroupeRun",
  listing: "TroupeListing",
  directory: "TroupeDirectory",
} as const;

export interface Directory {
  format: number;
  /** The ensembles of the workers' config, and those started at run time. */
  declared: string[];
  started: string[];
}

/** A call on one conversation. */
export type Command =
  | {
      type: "ask" | "stream" | "tell";
      prompt: Prompt;
      options: { idempotencyKey?: string; [option: string]: unknown };
      /** How the caller wrote `conversation`, if at all. The object's key is `default` whether or not it was named. */
      conversationOption?: "named" | "undefined";
    }
  | { type: "cancel" | "request"; token: string }
  | { type: "notify"; event: unknown }
  | { type: "decide"; id: string; decision: Decision }
  | { type: "interrupt" | "resume" | "reset" | "status" | "stop" };

/** Failures travel as values, since Restate would keep nothing of one but its message. */
export type Answer<Value = unknown> = { value?: Value; error?: undefined } | { error: ErrorJson };

export interface Accepted {
  token: string;
  /** If it has settled already, which saves the caller a call. */
  outcome?: string;
  /** Whether its idempotency key has led to an earlier request. */
  isRepeat?: boolean;
}

export type WireEvent =
  | Exclude<MemberEvent, { type: "error" }>
  | (Omit<Extract<MemberEvent, { type: "error" }>, "error"> & { error: ErrorJson });

export interface Watch {
  token: string;
  /** For a stream: how many chunks of events it has had. */
  chunksRead?: number;
}

export interface Progress {
  /** Absent for a token that is unknown, or no longer kept. */
  row?: RequestRow;
  chunks: WireEvent[][];
}

export interface Lookup {
  token: string;
  withHistory?: boolean;
}

export interface Found {
  row?: RequestRow;
  history?: Pick<HistoryRow, "cursor" | "entry">;
  /** Tells a token that has expired from one that never was. */
  issued: boolean;
}

export interface HistoryPage {
  rows: HistoryRow[];
  hasMore: boolean;
}

export interface Spending {
  usage: Usage;
  cost: Cost | null;
}

/** When a request was accepted, by which those of different conversations are put in order. */
export interface Stamp {
  token: string;
  at: number;
}

export type Told = Stamp & { settled: boolean };
export type Load = { queued: number; running: number };
export type Summary = Spending & { recent: Stamp[] };

export interface ListingUpdate {
  set?: Record<string, unknown>;
  clear?: string[];
  spent?: Spending[];
  recent?: Stamp[];
}

export interface ListingPage<Entry = unknown> {
  entries: Entry[];
  /** The key that the next page follows, if there is one. */
  next?: string;
}

/** The kinds of entry in an ensemble's `activity` listing. */
export const entryKeys = { told: "told ", load: "load ", summary: "summary" } as const;
