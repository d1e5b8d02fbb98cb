import type { AddressRange } from "../address.ts";

/**
 * Where a durable engine keeps things. It knows nothing of agents: values are JSON text, a conversation goes by its address, and times are epoch milliseconds.
 * It is synchronous, so that the engine can wake a conversation in the middle of accepting a request.
 */
export interface Store extends StoreReader {
  /** All of it is on disk when this returns; if it throws, none of it is. */
  write(changes: (writer: StoreWriter) => void): void;
  /** For a store whose writes become durable later, elsewhere: resolves when those so far are. */
  replicated?(): Promise<void> | undefined;
  close(): void;
}

export interface EnsembleRow {
  name: string;
  /** `config` is gone if a later config lacks it; `start` waits to be started again; `stopped` is only read. */
  origin: "config" | "start" | "stopped";
  /** What `start` was given, where that was plain data. */
  spec: string | null;
  /** Its token counter and its spending. */
  totals: string;
}

export interface RequestRow {
  ensemble: string;
  token: string;
  /** Its place in the order of acceptance. */
  number: number;
  conversation: string;
  idempotencyKey: string | null;
  promptDigest: string | null;
  /** False for a tell that `inbox` or `drain` has yet to give. */
  collected: boolean;
  settledAt: number | null;
  outcome: string | null;
}

export interface ConversationRow {
  ensemble: string;
  id: string;
  /** The key of its document. */
  key: string;
  usedAt: number;
  /** Whether it has work that no open request stands for, and so must be woken at the next start. */
  busy: boolean;
}

export interface HistoryRow {
  cursor: number;
  conversation: string;
  token: string;
  entry: string;
  outcome: string;
}

export interface StoreReader {
  ensembles(): EnsembleRow[];
  request(ensemble: string, number: number): RequestRow | undefined;
  lastToken(ensemble: string): string | undefined;
  requestByKey(ensemble: string, idempotencyKey: string): RequestRow | undefined;
  /** In order of acceptance. */
  openRequests(ensemble: string): RequestRow[];
  uncollected(ensemble: string, range: AddressRange): Pick<RequestRow, "token" | "number">[];
  conversation(ensemble: string, id: string): ConversationRow | undefined;
  /** In order of id. */
  conversationIds(ensemble: string, range: AddressRange, usedSince: number, limit: number): string[];
  countConversations(ensemble: string, range: AddressRange, usedSince: number): number;
  /** Those with no open request and no waiting event. */
  idleConversations(ensemble: string, usedBefore: number, limit: number): ConversationRow[];
  busyConversations(ensemble: string): string[];
  history(ensemble: string, conversation: string, range: { after: number; limit: number }): HistoryRow[];
  /** Over conversations, newest first, from below the number `before`. */
  settled(ensemble: string, range: AddressRange, before: number, limit: number): HistoryRow[];
  shelved(key: string): string | undefined;
  /** A document's edits, oldest first. */
  edits(key: string): string[];
}

export interface StoreWriter {
  putEnsemble(row: EnsembleRow): void;
  putRequest(row: RequestRow): void;
  markCollected(ensemble: string, number: number): void;
  putConversation(row: ConversationRow): void;
  /** With its history. Results stay, for `poll`. */
  deleteConversation(ensemble: string, id: string): void;
  addHistory(ensemble: string, conversation: string, number: number, entry: string): void;
  /** `null` deletes. */
  shelve(key: string, value: string | null, at: number): void;
  appendEdits(key: string, edits: string): void;
  deleteDocument(key: string): void;
  /** Every document whose key begins with `key`. */
  deleteTree(key: string): void;
}
