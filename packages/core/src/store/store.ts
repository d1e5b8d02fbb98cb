import type { AddressRange } from "../values/address.ts";
import type { Cost } from "../values/cost.ts";
import type { Usage } from "../values/usage.ts";
import type { ConversationRow, EnsembleRow, HistoryRow, RequestRow, Write } from "./rows.ts";
import type { TokenSource } from "./tokens.ts";

/** Names a top-level conversation. Together with its open requests and nested conversations, it is loaded and committed whole. */
export interface ConversationKey {
  ensemble: string;
  address: string;
  ephemeral: boolean;
}

/** The right to write one conversation. */
export interface Lease {
  readonly key: ConversationKey;
  /** Aborts if the store takes the lease away. The engine then stops the conversation's turns, and writes nothing more. */
  readonly lost?: AbortSignal;
}

/** All that the store has of one conversation, apart from its settled requests. */
export interface Snapshot {
  lease: Lease;
  row: ConversationRow | undefined;
  /** The open requests, except those that are suspended apart from the conversation. */
  open: RequestRow[];
  /** How many requests `open` leaves out. Default 0. */
  suspendedCount?: number;
  /** The numbers of those among them that `deferBacklog` has suspended, lowest first. */
  deferred?: number[];
  /** The documents of the conversation and of the requests in `open`, nested ones too. Each has its edits, oldest first. */
  documents: [key: string, edits: string[]][];
}

export interface Commit {
  /** Absent for the writes that belong to no conversation, such as how an ensemble was started. */
  lease: Lease | undefined;
  writes: Write[];
}

/** What a store counts for one ensemble. */
export interface Counters {
  /** The store saves their state with each commit, so that no token of a committed request is given out again. */
  tokens: TokenSource;
  usage: Usage;
  cost: Cost | null;
  /** Why the stored spending could not be read, if it could not. It is then counted from zero. */
  damage?: unknown;
}

/** Where the engine keeps conversations. The engine reads it only between its steps, so every read may take time. */
export interface ConversationStore {
  /** Absent if the store's own clients answer such queries, as on Restate. */
  readonly catalog?: Catalog;
  /** Absent if the store unloads whole engines by itself, as Restate does. The engine then suspends no request. */
  readonly suspended?: SuspendedRequests;
  /**
   * Whether the store records each call itself, and repeats it after a crash with the same result. The engine then answers
   * a call, and starts a new request's first turn, without waiting for the commit.
   */
  readonly replaysCalls: boolean;
  /** Whether other processes use the store at the same time. It is then a `SharedStore`. */
  readonly isShared?: boolean;

  ensembles(): Promise<EnsembleRow[]>;
  /** Call before the first write that names the ensemble. */
  counters(ensemble: string): Promise<Counters>;
  /** The conversations that have work to resume: open requests that are not suspended, or waiting events. */
  due(ensemble: string): Promise<ConversationKey[]>;
  /**
   * Called before `due` at a start. If what is due would take more than `maxBytes`, it suspends all of those requests as
   * `deferred` describes. Returns the bytes that are still due. Only a store that has `suspended`, and one writer, has this.
   */
  deferBacklog?(ensemble: string, maxBytes: number, maxWholeBytes: number): Promise<number>;
  requestByKey(ensemble: string, idempotencyKey: string): Promise<RequestRow | undefined>;

  /** Takes a conversation's lease, and reads it. The snapshot of a new conversation is empty. */
  acquire(key: ConversationKey): Promise<Snapshot>;
  /** The lease of a new ephemeral conversation. Its address holds a fresh token, so there is nothing to read or to wait for. */
  create(key: ConversationKey): Lease;
  release(lease: Lease): void;

  /** Calls `commit` when the store wants the next batch. The later that is, the more changes share the batch. */
  schedule(commit: () => void, isUrgent: boolean): void;
  /**
   * Writes a batch atomically, and resolves once it is durable. Commits whose lease was lost are left out, and those leases
   * are returned. A rejection means that nothing was written: a store that cannot be sure of that must abort the leases.
   */
  commit(commits: Commit[]): Promise<Lease[]>;
  /**
   * Why the store cannot keep new requests now, if it knows of a reason, as a sentence for the log. This is asked after each
   * commit and for each readiness check, so it must be quick. The engine knows of failed commits by itself.
   */
  whyUnhealthy?(): string | undefined;
  close(): void | Promise<void>;
}

/** Queries over the requests whose rows have a `suspension`. */
export interface SuspendedRequests {
  /** Those that have a wake time, earliest first. */
  firstToWake(ensemble: string, limit: number): Promise<RequestRow[]>;
  /** Newest first, from below the number `before`. */
  list(ensemble: string, range: AddressRange, before: number, limit: number): Promise<RequestRow[]>;
  count(ensemble: string, range: AddressRange): Promise<number>;
  /** Reads a request that the snapshot of its conversation left out. Nothing if it is no longer suspended. */
  read(lease: Lease, number: number): Promise<StoredRequest | undefined>;
}

export interface StoredRequest {
  row: RequestRow;
  documents: Snapshot["documents"];
}

/** Queries over many conversations, and over settled requests. They need no lease. */
export interface Catalog {
  request(ensemble: string, number: number): Promise<RequestRow | undefined>;
  /** With `settledOnly`, open requests should be left out, since any number of them may be waiting in the store. */
  uncollected(
    ensemble: string,
    range: AddressRange,
    options?: { settledOnly: boolean },
  ): Promise<Pick<RequestRow, "token" | "number">[]>;
  /** In order of id. */
  conversationIds(ensemble: string, range: AddressRange, usedSince: number, limit: number): Promise<string[]>;
  countConversations(ensemble: string, range: AddressRange, usedSince: number): Promise<number>;
  /** The conversations that have no open request and no waiting event. */
  idleConversations(ensemble: string, usedBefore: number, limit: number): Promise<ConversationRow[]>;
  history(ensemble: string, conversation: string, after: number, limit: number): Promise<HistoryRow[]>;
  /** The settled requests of all conversations in `range`, newest first, from below the number `before`. */
  settled(ensemble: string, range: AddressRange, before: number, limit: number): Promise<HistoryRow[]>;
  /** An entry of the key-value store. */
  value(key: string): Promise<string | undefined>;
}
