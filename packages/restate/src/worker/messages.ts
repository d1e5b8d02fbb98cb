import { randomUUID } from "node:crypto";
import type { Approval, RequestRow, RowWrite, Status } from "@troupe/core";
import type { Command, CommandResult } from "@troupe/core/engine-parts";
import type { FeedEvent, ListingUpdate, WireEvent } from "../protocol.ts";
import type { SavedTurn } from "./resumed-turns.ts";
import type { SavedTables } from "./tables.ts";

// The messages between the workers' handlers. Restate journals them, so later releases must read them.

export interface Posted {
  command: Command;
  /** The id of the Restate awakeable that waits for the answer. Absent if a wake-up timer sent the command. */
  answerTo?: string;
  /** The settled request that has the command's idempotency key, if any. A large outcome is replaced by "". */
  earlier?: RequestRow;
}

/** The state of a conversation between two runs. */
export interface Saved {
  /** The `format` of the worker that wrote this state. */
  format: number;
  snapshot: SavedTables;
  /** When each open request was accepted, by token. */
  acceptedAt: Record<string, number>;
  streamed: string[];
  approvalIds: string[];
  turns?: SavedTurn[];
}

/** Replaces a `Saved` that is too large for one message. The run fetches the parts one by one. */
export interface SavedInParts {
  format: number;
  parts: number;
}

export interface RunInput {
  key: string;
  saved?: Saved | SavedInParts;
  /** The command that started the run. Later commands arrive as signals. */
  first: Posted;
}

/** What the engine has done since the previous batch. The changes are durable once Restate has journaled the batch. */
export interface Batch {
  at: number;
  writes: RowWrite[];
  /** The answers to the commands that caused these writes, in the order of the commands. */
  answers: CommandResult[];
  streamed: string[];
  events: WireEvent[];
  approvals: Approval[];
  status?: Status;
  telemetry?: FeedEvent[];
  /**
   * Set when the run can end: nothing will happen until the next command, or until `wakeAt`. With `handsOver`, that is
   * because the run has paused its work, which a new run must continue at once.
   */
  quiet?: { wakeAt?: number; handsOver?: true; turns?: SavedTurn[] };
}

export type RecordChange =
  | { row: RequestRow; idempotencyKey?: string; isNew: boolean; wasStreamed: boolean }
  | { number: number; entry: string }
  | { forget: true };

/** The changes that a run asks the conversation's object to make after a batch. */
export interface Report {
  listings: [listing: string, update: ListingUpdate][];
  changes: RecordChange[];
  events: [number: number, events: WireEvent[]][];
  answers: [awakeable: string, answer: CommandResult][];
  /** How long settled requests are kept. Absent if they are kept for ever. */
  retentionMs?: number;
  /** An offer to end the run. The object declines if it has sent more commands than the run has `handled`. */
  end?: EndOffer;
  /** Set while the run wants to hand its work over. The object then holds new commands, and gives them to the next run. */
  handsOver?: true;
}

export type EndOffer = { handled: number; saved: Saved; status?: Status; wake?: { at: number; inMs: number } };

export const commandSignal = (index: number): string => `command-${index}`;

/** The engine resumes only asks that have an idempotency key, so other asks get an internal key with this prefix. */
export const ownKeyPrefix = "\u0000";
export const ownKey = (): string => ownKeyPrefix + randomUUID();
