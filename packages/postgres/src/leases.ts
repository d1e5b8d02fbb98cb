import { type ConversationKey, type Lease, messageOf, type Snapshot } from "@troupe/core";
import type { Hold, StoreListener } from "@troupe/core/replica";
import type { LeaseRow, Receipt } from "./batch.ts";
import type { Database } from "./database.ts";
import { conversationIdOf, idOf } from "./ids.ts";
import { nothingStored, readSnapshots, type Stored } from "./snapshots.ts";

/** A conversation without a write for this long is offered for unloading, so that its next call needs no forwarding. */
const quietAfterMs = 1000;
const reloadAfterMs = 1000;

/** A lease that this replica has. */
export class HeldLease implements Lease {
  readonly id: string;
  readonly key: ConversationKey;
  readonly controller: AbortController = new AbortController();
  readonly lost: AbortSignal = this.controller.signal;
  /** The engine and the calls that are using the lease. Without any, the next batch releases it. */
  users = 0;
  /** False for a new ephemeral conversation until its first commit. */
  hasRow = true;
  usedAt = performance.now();
  /** What was read when the lease was taken. It is used once, since the engine's commits outdate it. */
  prefetched: Promise<Stored> | undefined;

  constructor(id: string, key: ConversationKey) {
    this.id = id;
    this.key = key;
  }
}

interface Wanted {
  key: ConversationKey;
  waiters: { resolve(hold: Hold | undefined): void; reject(error: unknown): void }[];
}

export const leaseRowOf = (id: string, { ensemble, address, ephemeral }: ConversationKey): LeaseRow => ({
  id,
  ensemble: idOf(ensemble),
  key: JSON.stringify({ ensemble, address, ephemeral }),
});

/** The leases that this replica has, and those that it is about to ask for or to release. */
export class Leases {
  readonly #database: Database;
  readonly #held = new Map<string, HeldLease>();
  readonly #unused = new Set<HeldLease>();
  #wanted = new Map<string, Wanted>();
  /** Those that the batch in flight asks for. */
  #asked = new Map<string, Wanted>();
  #lastWarning = "";

  constructor(database: Database) {
    this.#database = database;
  }

  get size(): number {
    return this.#held.size;
  }

  get hasWanted(): boolean {
    return this.#wanted.size > 0;
  }

  find(id: string): HeldLease | undefined {
    return this.#held.get(id);
  }

  hold(lease: HeldLease): Hold {
    this.#use(lease);
    let isReleased = false;
    const release = () => {
      if (!isReleased) this.release(lease);
      isReleased = true;
    };
    return { lost: lease.lost, release };
  }

  /** Resolves after the next batch. */
  want(id: string, key: ConversationKey): Promise<Hold | undefined> {
    const wanted = this.#wanted.get(id) ?? { key, waiters: [] };
    this.#wanted.set(id, wanted);
    return new Promise((resolve, reject) => wanted.waiters.push({ resolve, reject }));
  }

  create(key: ConversationKey): HeldLease {
    const lease = this.#add(conversationIdOf(key), key);
    lease.hasRow = false;
    return this.#use(lease);
  }

  /** Gives the engine a lease and what is stored under it. The caller must hold the lease meanwhile. */
  async load(lease: HeldLease): Promise<Snapshot> {
    const { prefetched } = lease;
    lease.prefetched = undefined;
    const stored = await (prefetched ?? this.#read([lease])[0]);
    return { ...(stored ?? nothingStored()), lease: this.#use(lease) };
  }

  /** Notes that a batch writes under the lease. Returns the lease's row if the database does not have that yet. */
  noteWrite(lease: Lease | undefined): LeaseRow | undefined {
    if (!(lease instanceof HeldLease)) return undefined;
    lease.usedAt = performance.now();
    if (lease.hasRow) return undefined;
    lease.hasRow = true;
    return leaseRowOf(lease.id, lease.key);
  }

  release(lease: HeldLease): void {
    if (--lease.users === 0 && !lease.lost.aborted) this.#unused.add(lease);
  }

  /** The leases for the next batch to release. From now on this replica no longer has them. */
  takeReleased(): HeldLease[] {
    const released = [...this.#unused];
    this.#unused.clear();
    for (const { id } of released) this.#held.delete(id);
    return released.filter(({ hasRow }) => hasRow);
  }

  /** The leases for the next batch to ask for. `received` must follow. Call this before `takeReleased`. */
  takeWanted(): LeaseRow[] {
    [this.#asked, this.#wanted] = [this.#wanted, new Map()];
    // The batch before may have brought a lease that was wanted only while it was in flight.
    for (const id of this.#asked.keys()) if (this.#held.has(id)) this.#answer(id);
    return [...this.#asked].map(([id, { key }]) => leaseRowOf(id, key));
  }

  /** Takes over the leases that a batch has brought. Resolves when those that no call had asked for are loaded. */
  async received(taken: Receipt["taken"], replica: StoreListener | undefined): Promise<number> {
    const leases = taken.map(({ id, key, isStored }) => ({ lease: this.#add(id, JSON.parse(key)), isStored }));
    const stored = leases.flatMap(({ lease, isStored }) => (isStored ? lease : []));
    const snapshots = this.#read(stored);
    for (const { lease } of leases) lease.prefetched = Promise.resolve(nothingStored());
    for (const [index, lease] of stored.entries()) lease.prefetched = snapshots[index];
    const due = stored.filter(({ id }) => !this.#asked.has(id));
    for (const id of this.#asked.keys()) this.#answer(id);
    await Promise.all(due.map((lease) => this.#loadDue(lease, replica)));
    return due.length;
  }

  offerQuiet(replica: StoreListener): void {
    const quietSince = performance.now() - quietAfterMs;
    for (const { key, usedAt, users } of this.#held.values())
      if (usedAt < quietSince && users === 1) replica.onQuiet(key);
  }

  loseAll(): void {
    const lost = [...this.#held.values()];
    this.#held.clear();
    this.#unused.clear();
    for (const { controller } of lost) controller.abort();
  }

  failWanted(error: unknown): void {
    for (const { waiters } of [...this.#asked.values(), ...this.#wanted.values()])
      for (const { reject } of waiters) reject(error);
    this.#asked.clear();
    this.#wanted.clear();
  }

  /** The batch that asked for leases has come to nothing, so the next one asks again. */
  askAgain(): void {
    for (const [id, { key, waiters }] of this.#asked)
      this.#wanted.set(id, { key, waiters: [...waiters, ...(this.#wanted.get(id)?.waiters ?? [])] });
    this.#asked.clear();
  }

  #add(id: string, key: ConversationKey): HeldLease {
    const lease = new HeldLease(id, key);
    this.#held.set(id, lease);
    this.#unused.add(lease);
    return lease;
  }

  #use(lease: HeldLease): HeldLease {
    lease.users++;
    this.#unused.delete(lease);
    return lease;
  }

  #answer(id: string): void {
    const lease = this.#held.get(id);
    for (const { resolve } of this.#asked.get(id)?.waiters ?? []) resolve(lease && this.hold(lease));
    this.#asked.delete(id);
  }

  #read(leases: HeldLease[]): Promise<Stored>[] {
    if (leases.length === 0) return [];
    const all = readSnapshots(
      this.#database,
      leases.map(({ key }) => key),
    );
    const each = leases.map((_, index) => all.then((snapshots) => snapshots[index] ?? nothingStored()));
    // A snapshot may never be used. If it is, its reader gets the error.
    for (const snapshot of each) snapshot.catch(() => {});
    return each;
  }

  /** If the load fails, the lease is kept for a while, because a poll would take it again as soon as it is released. */
  async #loadDue(lease: HeldLease, replica: StoreListener | undefined): Promise<void> {
    const hold = this.hold(lease);
    try {
      await replica?.onDue(lease.key);
      hold.release();
    } catch (error) {
      const warning = `A conversation of "${lease.key.ensemble}" could not be loaded: ${messageOf(error)}`;
      if (warning !== this.#lastWarning && Object(error).code !== "stopped") replica?.warn(warning);
      this.#lastWarning = warning;
      setTimeout(hold.release, reloadAfterMs).unref();
    }
  }
}
