import type { Telemetry } from "../conversation/telemetry.ts";
import { leaseHeldElsewhere } from "../store/lease-held.ts";
import type { Catalog, ConversationStore, Lease } from "../store/store.ts";
import { messageOf, TroupeError } from "../values/error.ts";
import { ChangeSet } from "./change-set.ts";
import { StoreHealth } from "./store-health.ts";

const retryAfterMs = 1000;

export const leaseLost = (): TroupeError =>
  new TroupeError("stopped", "This process lost its hold on the conversation. What was stored of it goes on.", {
    retryable: true,
  });

/**
 * Commits the changes of all conversations in batches, one batch at a time. The engine's steps are synchronous and a batch
 * is put together between them, so no commit holds half of a step.
 */
export class UnitOfWork {
  readonly store: ConversationStore;
  readonly health: StoreHealth;
  /** How often this process has lost its leases on a shared store. */
  leaseLosses = 0;
  readonly #changed = new Set<ChangeSet>();
  /** The callers' reads that are under way, by the name of their ensemble. */
  readonly #calls = new Map<string | undefined, Set<Promise<unknown>>>();
  #next: { done: Promise<void>; resolve(): void } | undefined;
  #inFlight: { done: Promise<void>; sets: ChangeSet[] } | undefined;
  #retry: NodeJS.Timeout | undefined;
  /** Why the last commit failed, if it did. */
  #failure: { cause: unknown } | undefined;
  #closed = false;

  readonly onChange = (changes: ChangeSet): void => {
    this.#changed.add(changes);
    if (!this.#next) this.#schedule(false);
  };

  /** The changes that belong to no conversation. */
  readonly unleased = new ChangeSet(undefined, this.onChange);

  constructor(store: ConversationStore, telemetry: Telemetry) {
    this.store = store;
    this.health = new StoreHealth(store, telemetry, () => this.#schedule(false));
  }

  async read<Value>(reading: (store: ConversationStore) => Promise<Value>): Promise<Value> {
    try {
      if (!this.#closed) return await reading(this.store);
    } catch (thrown) {
      if (!this.#closed) throw TroupeError.from(thrown, "store_error", "The store could not be read");
    }
    throw new TroupeError("stopped", "The troupe has been closed. What was open is in the store.");
  }

  query<Value>(querying: (catalog: Catalog) => Promise<Value>): Promise<Value> {
    return this.read(async ({ catalog }) => {
      if (catalog) return querying(catalog);
      throw new TroupeError("not_found", "Only a client of this store can look up what is not open.");
    });
  }

  /**
   * For a call that has had to wait before its step, with `leaseLosses` as it was when the call began. After a loss, what
   * the call has read may be out of date, and the conversation's next owner may already have performed the same command.
   */
  assertNoLeaseLossSince(leaseLosses: number): void {
    if (leaseLosses !== this.leaseLosses) throw leaseHeldElsewhere();
  }

  /** Makes `close` wait for a call that has begun, so that its later reads succeed and what it collects is committed. */
  keepOpenFor<Value>(call: Promise<Value>, ensemble?: string): Promise<Value> {
    const calls = this.#calls.get(ensemble) ?? new Set();
    this.#calls.set(ensemble, calls.add(call));
    return call.finally(() => calls.delete(call) && calls.size === 0 && this.#calls.delete(ensemble));
  }

  callsEnded(ensemble: string | undefined): Promise<unknown> {
    return Promise.allSettled(this.#calls.get(ensemble) ?? []);
  }

  /** Resolves when the changes so far are durable, or their commit has failed. Nothing if there are none. */
  committed(): Promise<void> | undefined {
    return (this.#next ?? this.#inFlight)?.done;
  }

  /** What a call waits for before it answers: `committed`, unless the store would repeat the call after a crash. */
  beforeAnswering(): Promise<void> | undefined {
    return this.store.replaysCalls ? undefined : this.committed();
  }

  /** Like `beforeAnswering`, but it does not wait for more changes to share the commit, and it retries a failed one. */
  commitNow(): Promise<void> | undefined {
    if (this.#changed.size > 0) this.#schedule(true);
    return this.beforeAnswering();
  }

  /** Makes the unsaved items of closing ensembles keep their present state, whenever their commit is made. */
  freeze(): void {
    for (const changes of [...(this.#inFlight?.sets ?? []), ...this.#changed]) changes.freeze();
  }

  /** Commits, and throws if the store is still behind. */
  async catchUp(consequence: string): Promise<void> {
    await this.commitNow();
    if (!this.#failure) return;
    const { cause } = this.#failure;
    const message = `The store could not be written: ${messageOf(cause)}. ${consequence}`;
    throw new TroupeError("store_error", message, { cause, retryable: true });
  }

  async close(): Promise<void> {
    await Promise.all([...this.#calls.keys()].map((ensemble) => this.callsEnded(ensemble)));
    try {
      await this.catchUp("The troupe is closed, and its next start goes on from the last commit, as after a crash.");
    } finally {
      this.#closed = true;
      clearTimeout(this.#retry);
      this.health.close();
      this.#next?.resolve();
      await this.store.close();
    }
  }

  #schedule(isUrgent: boolean): void {
    if (this.#closed) return;
    if (!this.#next) {
      let resolve = () => {};
      const done = new Promise<void>((settle) => {
        resolve = settle;
      });
      this.#next = { done, resolve };
    }
    if (!this.#inFlight) this.store.schedule(this.#commit, isUrgent);
  }

  readonly #commit = async (): Promise<void> => {
    const batch = this.#next;
    if (!batch || this.#inFlight || this.#closed) return;
    const sets = [...this.#changed];
    this.#changed.clear();
    this.#next = undefined;
    this.#inFlight = { done: batch.done, sets };
    clearTimeout(this.#retry);
    const fenced = await this.#write(sets).catch((cause) => this.#failed(sets, cause));
    if (fenced) {
      this.#failure = undefined;
      for (const changes of sets) {
        if (!changes.lease || !fenced.includes(changes.lease)) changes.saved();
        else this.#fence(changes);
      }
    }
    this.#inFlight = undefined;
    batch.resolve();
    if (this.#next) this.#schedule(false);
  };

  async #write(sets: ChangeSet[]): Promise<Lease[]> {
    const commits = sets.map((changes) => ({ lease: changes.lease, writes: changes.send() }));
    const needed = commits.filter(({ writes }) => writes.length > 0);
    const fenced = needed.length > 0 ? await this.store.commit(needed) : [];
    const probe = this.health.committed(needed);
    if (probe) await probe;
    return fenced;
  }

  #fence(changes: ChangeSet): void {
    const error = changes.lost ?? leaseLost();
    if (!changes.lost) changes.lose(error);
    changes.failed(error);
  }

  #failed(sets: ChangeSet[], cause: unknown): undefined {
    this.health.failed(cause);
    this.#failure = { cause };
    const refusal = `The request was not accepted, because the store could not be written: ${messageOf(cause)}.`;
    const error = new TroupeError("store_error", refusal, { cause, retryable: true });
    for (const changes of sets) {
      this.#changed.add(changes);
      changes.failed(error);
    }
    this.#retry = setTimeout(() => this.commitNow(), retryAfterMs).unref();
  }
}
