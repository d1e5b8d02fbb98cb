import { randomUUID } from "node:crypto";
import type { Approval, RequestRow, Status, Write } from "@troupe/core";
import type { Answer, Command, ListingUpdate, WireEvent } from "../protocol.ts";
import type { SavedTables } from "./tables.ts";

// What the workers' handlers pass each other. Like the protocol, it is journaled.

export interface Posted {
  command: Command;
  /** The awakeable that waits for the answer. A timer has none. */
  answerTo?: string;
  /** A settled request with the command's idempotency key. A large outcome is left empty. */
  earlier?: RequestRow;
}

/** A conversation between two runs. */
export interface Saved {
  /** That of the worker which wrote it. */
  format: number;
  snapshot: SavedTables;
  /** By token, for those that are open. */
  acceptedAt: Record<string, number>;
  streamed: string[];
  approvalIds: string[];
}

/** Stands for one that is too large for a message. Its run fetches the parts. */
export interface SavedInParts {
  format: number;
  parts: number;
}

export interface RunInput {
  key: string;
  saved?: Saved | SavedInParts;
  /** The rest come as signals. */
  first: Posted;
}

/** What the hosted engine has done since the batch before. Journaling it is what makes that durable. */
export interface Batch {
  at: number;
  writes: Write[];
  /** For the commands that these writes are the effect of, in order. */
  answers: Answer[];
  streamed: string[];
  events: WireEvent[];
  approvals: Approval[];
  status?: Status;
  /** Set when nothing will happen until the next command, or `wakeAt`. */
  quiet?: { wakeAt?: number };
}

export type RecordChange =
  | { row: RequestRow; idempotencyKey?: string; isNew: boolean; wasStreamed: boolean }
  | { number: number; entry: string }
  | { forget: true };

/** What a batch means for the conversation's object. */
export interface Report {
  listings: [listing: string, update: ListingUpdate][];
  changes: RecordChange[];
  events: [number: number, events: WireEvent[]][];
  answers: [awakeable: string, answer: Answer][];
  /** How long what has settled is kept. */
  retentionMs?: number;
  /** An offer to end the run, which is declined if a command is on its way to it. */
  end?: { handled: number; saved: Saved; status?: Status; wake?: { at: number; inMs: number } };
}

export const commandSignal = (index: number): string => `command-${index}`;

/** The engine resumes only those asks that have a key, and here every caller outlives the worker. So each gets one, which is not kept. */
export const ownKeyPrefix = "\u0000";
export const ownKey = (): string => ownKeyPrefix + randomUUID();
