// What a store holds. It knows nothing of agents: values are JSON text, a conversation is named by its address, and
// times are milliseconds since 1970.

import type { Cost } from "../values/cost.ts";
import type { Usage } from "../values/usage.ts";

export interface EnsembleRow {
  name: string;
  /** `config`: waits for a config that has it. `start`: waits to be started again. `stopped`: only its results are read. */
  origin: "config" | "start" | "stopped";
  /** What `start` was given, if that was plain data. */
  spec: string | null;
  /** The ensemble's token counter and its spending. */
  totals: string;
}

export interface RequestRow {
  ensemble: string;
  token: string;
  /** The request's position in the order of acceptance. */
  number: number;
  conversation: string;
  idempotencyKey: string | null;
  promptDigest: string | null;
  /** False for a tell that `inbox` or `drain` has yet to return. */
  collected: boolean;
  settledAt: number | null;
  outcome: string | null;
  /** Set while the request is open and in no engine's memory. Only a store with `suspended` is given this. */
  suspension?: Suspension;
  /** Set on a request that `fork` copied, whose spending was counted for the original. A store need not keep this. */
  isCopy?: boolean;
}

export interface Suspension {
  /** When the request is to be resumed. `null` if only a call can do that. */
  wakeAt: number | null;
  /** Whether the request has to be loaded whenever its conversation is, because others may queue behind it. */
  withConversation: boolean;
}

export interface ConversationRow {
  ensemble: string;
  id: string;
  /** The key of the conversation's document. */
  key: string;
  usedAt: number;
  /** Whether its agents have events waiting. No open request stands for those, so this flag gets it loaded at the next start. */
  busy: boolean;
}

export interface HistoryRow {
  cursor: number;
  conversation: string;
  token: string;
  entry: string;
  outcome: string;
}

/** How an ensemble was started, which decides whether it comes back after a restart. */
export type Provenance = Pick<EnsembleRow, "origin" | "spec">;

/** One change that the engine asks of a store. No change overwrites a total, so several engines could share a store. */
export type Write =
  | Exclude<RowWrite, { call: "putEnsemble" }>
  | { call: "setProvenance"; args: [ensemble: string, provenance: Provenance] }
  | { call: "addSpending"; args: [ensemble: string, usage: Usage, cost: Cost | null] }
  /** Only for a shared store: the JSON text of an open request's undecided approvals, which other replicas list. */
  | { call: "putApprovals"; args: [ensemble: string, number: number, approvals: string | null] };

/** One change to a store's rows. Restate journals these as they are, so their shapes are part of its format. */
export type RowWrite =
  | { call: "putEnsemble"; args: [row: EnsembleRow] }
  | { call: "putRequest"; args: [row: RequestRow] }
  | { call: "markCollected"; args: [ensemble: string, number: number] }
  | { call: "putConversation"; args: [row: ConversationRow] }
  /** Also deletes the conversation's history. Its results stay, for `poll`. */
  | { call: "deleteConversation"; args: [ensemble: string, id: string] }
  | { call: "addHistory"; args: [ensemble: string, conversation: string, number: number, entry: string] }
  /** Sets an entry of the key-value store. `null` deletes it. */
  | { call: "shelve"; args: [key: string, value: string | null, at: number] }
  | { call: "appendEdits"; args: [key: string, edits: string] }
  | { call: "deleteDocument"; args: [key: string] }
  /** Deletes every document whose key begins with `key`. */
  | { call: "deleteTree"; args: [key: string] };
