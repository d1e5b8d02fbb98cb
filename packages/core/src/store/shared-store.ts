import type { AddressRange } from "../values/address.ts";
import type { Cost } from "../values/cost.ts";
import type { Usage } from "../values/usage.ts";
import type { RequestRow } from "./rows.ts";
import type { Catalog, ConversationKey, ConversationStore } from "./store.ts";

/**
 * A store that several processes use at once. Each process is a replica, and the store gives each conversation's lease to
 * one of them at a time. `acquire` rejects with `leaseHeldElsewhere` while another replica has the lease.
 */
export interface SharedStore extends ConversationStore {
  readonly isShared: true;
  readonly catalog: SharedCatalog;

  /** Begins to look for commands and for work that no replica has, and passes both to `replica`. */
  connect(replica: StoreListener): void;
  /** Resolves when the store has what `StoreListener.report` says now, and has been searched for work once more. */
  sync(): Promise<void>;

  /** Keeps a lease that this replica has from being released. Nothing if it does not have the lease. */
  hold(key: ConversationKey): Hold | undefined;
  /** Like `hold`, but takes the lease if it is free. Nothing if another replica has it. */
  take(key: ConversationKey): Promise<Hold | undefined>;
  /** Sends a command to whichever replica has the lease, now or later. One sender's commands arrive in order. */
  send(key: ConversationKey, body: string, onMessage: (message: string) => void): SentCommand;
  /** Resolves when the request is no longer open, or rejects with the signal's reason. */
  whenSettled(ensemble: string, number: number, signal: AbortSignal): Promise<void>;
}

export interface Hold {
  readonly lost: AbortSignal;
  release(): void;
}

export interface SentCommand {
  /** Resolves after the last message. Rejects if the store cannot be reached, and the command may then still be performed. */
  answer: Promise<string>;
  /** Deletes the command, unless its answer is already on its way. `answer` then never settles. */
  withdraw(): void;
}

/**
 * A command for a conversation whose lease this replica has. What the methods write goes into the next commit, and so is
 * atomic with the command's effects. Until `answer` is committed, the lease's next owner gets the command again.
 */
export interface ReceivedCommand {
  readonly key: ConversationKey;
  readonly body: string;
  /** Aborts if the sender withdraws the command, or the lease is lost. The methods then do nothing. */
  readonly signal: AbortSignal;
  /** Sends a message to the sender. `compose` is called once, when the commit is put together. */
  send(compose: () => string): void;
  /** Changes what the lease's next owner would get. */
  replace(body: string): void;
  answer(answer: string): void;
  /** Leaves the command for the lease's next owner. */
  leave(): void;
}

/** What a shared store asks of its replica, and tells it. */
export interface StoreListener {
  report(): ReplicaReport;
  /**
   * The ensembles for which this replica takes conversations that have a command waiting and no owner. It also gets the
   * commands for stopped ensembles, to refuse them. Nothing while it starts or closes, when it takes no work at all.
   */
  wanted(): string[] | undefined;
  /** Whether this replica would also take such an ensemble's other conversations that have work and no owner. */
  hasRoom(ensemble: string): boolean;
  now(): number;
  onCommand(command: ReceivedCommand): void;
  /** The store has given this replica a conversation that has work and had no owner. Resolves once it is loaded. */
  onDue(key: ConversationKey): Promise<void>;
  /** A suspended request of the ensemble has reached its wake time. */
  onWakeTime(ensemble: string): void;
  /** Nothing has been written to the conversation for a while. If the engine unloads it, any replica can take it. */
  onQuiet(key: ConversationKey): void;
  /** This replica has lost all of its leases. */
  onLeasesLost(): void;
  /** A replica has started or stopped an ensemble. */
  onEnsemblesChanged(): void;
  /** The answer of `whyUnhealthy` has changed. */
  onHealthChanged(): void;
  warn(message: string): void;
}

/** The ensembles that a replica can run, each with the number of its requests that are running there. */
export type ReplicaReport = [ensemble: string, running: number][];

export interface SharedCatalog extends Catalog {
  /** The reports of all live replicas, joined. */
  reports(): Promise<ReplicaReport>;
  /** What an ensemble's settled requests have spent, and how many requests are open. */
  totals(ensemble: string): Promise<{ usage: Usage; cost: Cost | null; open: number }>;
  /** Open and settled requests that are on record, newest first, from below the number `before`. */
  recent(ensemble: string, range: AddressRange, before: number, limit: number): Promise<RecordRow[]>;
  /** The open request with this token, in whichever ensemble. */
  openRequest(token: string): Promise<RequestRow | undefined>;
  /** For each open request with undecided approvals, the JSON text of their list. */
  approvals(range: AddressRange, ensemble: string | undefined): Promise<string[]>;
  /** The newest of these tells that is still open, if any is. */
  lastOpen(ensemble: string, numbers: number[]): Promise<number | undefined>;
  /** Marks as collected, and returns in order, those of these tells that have settled and that nobody has collected. */
  collect(ensemble: string, numbers: number[]): Promise<RequestRow[]>;
}

/** `entry` is the request's history entry, which an open request does not have yet. */
export type RecordRow = RequestRow & { entry: string | null };
