import type { ConversationRow, EnsembleRow, RequestRow } from "./rows.ts";

/** All of a store's rows, for copying them to another store. Each list is read a row at a time, and only once. */
export interface StoreContents {
  ensembles: Iterable<EnsembleRow>;
  requests: Iterable<RequestRow>;
  conversations: Iterable<ConversationRow>;
  /** In order of `cursor`. `number` is that of the entry's request. */
  history: Iterable<{ cursor: number; ensemble: string; conversation: string; number: number; entry: string }>;
  /** The entries of the key-value store. */
  values: Iterable<{ key: string; value: string; usedAt: number }>;
  /** The edits of all documents, oldest first. */
  edits: Iterable<{ key: string; edits: string }>;
}
