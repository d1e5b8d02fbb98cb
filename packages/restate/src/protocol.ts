import type { Cost, Decision, ErrorJson, HistoryRow, MemberEvent, Prompt, RequestRow, Usage } from "@troupe/core";

// What crosses between client, Restate and workers. It is journaled and kept there, so later releases must read it.

export const serviceNames = {
  conversation: "TroupeConversation",
  run: "TroupeRun",
  listing: "TroupeListing",
  directory: "TroupeDirectory",
} as const;

/** A call on one conversation. */
export type Command =
  | { type: "ask" | "stream" | "tell"; prompt: Prompt; options: { idempotencyKey?: string; [option: string]: unknown } }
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
  /** Whether the token comes from a listing, and so is certain to exist. */
  isListed?: boolean;
}

export interface Progress {
  /** Absent for a token that is unknown, or no longer kept. */
  row?: RequestRow;
  chunks: WireEvent[][];
}

/** `issued` tells a token that has expired from one that never was. */
export type Found = { row?: RequestRow; history?: HistoryRow; issued: boolean };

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

/** The kinds of entry in an ensemble's `activity` listing. */
export const entryKeys = { told: "told ", load: "load ", summary: "summary" } as const;
