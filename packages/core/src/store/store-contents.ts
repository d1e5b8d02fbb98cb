import type { ConversationRow, EnsembleRow, RequestRow } from "./rows.ts";

/** All of a store's rows, for copying them to another store. Each list is read a row at a time, and only once. */
export interface StoreContents {
  ensembles: Iterable<EnsembleRow>;
  /** A request that is in its conversation's history has its `entry`, and the `cursor` that gives its place there. */
  requests: Iterable<RequestRow & { cursor?: number; entry?: string }>;
  conversations: Iterable<ConversationRow>;
  /** The entries of the key-value store. */
  values: Iterable<{ key: string; value: string; usedAt: number }>;
  /** The edits of all documents, oldest first. */
  edits: Iterable<{ key: string; edits: string }>;
}
