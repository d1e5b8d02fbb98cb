import type { Cost, HistoryRow, RequestRow, TelemetryEvents, Usage } from "@troupe/core";
import type { WireEvent } from "@troupe/core/engine-parts";

// The messages between the client, Restate and the workers. Restate stores them, so later releases must read them.

/**
 * The version of the messages here, in `worker/messages.ts` and in core's `store/commands.ts`, of object and state keys,
 * and of the order of each handler's context calls, which later releases replay. Raise it for a change that an older
 * release would misread.
 */
export const format = 1;

/** How long Restate remembers a finished call's idempotency key, and so recognises a retry of that call. */
export const repeatsKnownMs = 10 * 60_000;

export const serviceNames = {
  conversation: "TroupeConversation",
  run: "TroupeRun",
  listing: "TroupeListing",
  directory: "TroupeDirectory",
} as const;

export interface Directory {
  format: number;
  /** `declared` names the ensembles in the workers' config, and `started` the ensembles started at run time. */
  declared: string[];
  started: string[];
}

export interface Accepted {
  token: string;
  /** Set if the request has already settled, which saves the caller a second call. */
  outcome?: string;
  /** Whether the idempotency key matched an earlier request, whose token this is. */
  isRepeat?: boolean;
}

export type { WireEvent };

export interface Watch {
  token: string;
  /** Set for a stream: how many chunks of events the reader has already received. */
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
  withEvents?: boolean;
}

export interface Found {
  row?: RequestRow;
  history?: Pick<HistoryRow, "cursor" | "entry">;
  /** For a lookup `withEvents`: whether events of the request are stored, because it is streamed or watched. */
  hasEvents?: boolean;
  /** Whether the conversation ever issued the token. This tells an expired token from an unknown one. */
  issued: boolean;
}

export type PageRange = { after: number; limit: number };

export interface HistoryPage {
  rows: HistoryRow[];
  hasMore: boolean;
}

export interface Spending {
  usage: Usage;
  cost: Cost | null;
}

/** When a request was accepted. Requests of different conversations are sorted by this time. */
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
  /** For a shard of the telemetry feed: the events of a new entry, or the number of the last entry to drop. */
  append?: FeedEvent[];
  dropThrough?: number;
}

export type FeedEvent = { name: keyof TelemetryEvents; json: string };
export type FeedEntry = { number: number; events: FeedEvent[] };
/** The numbers of the entries that a shard of the feed holds. `first` is `last + 1` if it holds none. */
export type FeedBounds = { first: number; last: number };

/** The keys in a shard of the feed. Entries sort by number and the bounds sort last, so a page of new entries ends with them. */
export const feedKeys = {
  entry: (number: number): string => `entry ${String(number).padStart(16, "0")}`,
  bounds: "range",
} as const;

export interface ListingPage<Entry = unknown> {
  entries: Entry[];
  /** The last key of this page, from which the next page continues. Absent on the last page. */
  next?: string;
}

/** Key prefixes in an ensemble's `activity` listing: uncollected tells, each conversation's load, and the totals. */
export const entryKeys = { told: "told ", load: "load ", summary: "summary" } as const;
