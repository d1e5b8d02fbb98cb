import type { EnsemblePersister } from "../persistence/ensemble-persister.ts";
import { leaseLost } from "../persistence/unit-of-work.ts";
import { conversationKeyOf } from "../store/keys.ts";
import { leaseHeldElsewhere, unlessHeldElsewhere } from "../store/lease-held.ts";
import type { ConversationKey, Snapshot } from "../store/store.ts";
import { numberOf } from "../store/tokens.ts";
import type { AddressRange } from "../values/address.ts";
import { messageOf, TroupeError } from "../values/error.ts";
import { CallQueue } from "./call-queue.ts";
import type { Ensemble } from "./ensemble.ts";
import { recover, recoverSuspended } from "./recovery.ts";

const reloadAfterMs = 1000;
const sweepEveryMs = 60_000;
const sweepSize = 1000;

/** Loads an ensemble's conversations from its store, before the steps that need them. */
export class Loader {
  readonly calls: CallQueue;
  readonly #ensemble: Ensemble;
  readonly #persister: EnsemblePersister;
  #nextSweepAt = 0;

  constructor(ensemble: Ensemble, persister: EnsemblePersister) {
    this.calls = new CallQueue(ensemble.limits.maxQueued);
    this.#ensemble = ensemble;
    this.#persister = persister;
  }

  /** A conversation that was last used before this time has expired. */
  get usedSince(): number {
    const { limits, services } = this.#ensemble;
    return Math.max(services.clock.now() - limits.conversationTtlMs, 0);
  }

  /** See `Ensemble.withConversation`. */
  run<Result>(
    address: string | undefined,
    step: () => Result,
    read?: () => Promise<unknown>,
  ): Result | Promise<Result> {
    const isLoaded = address === undefined || this.#persister.treeAt(address) !== undefined;
    if (isLoaded && !read && !this.calls.pending) return step();
    const key = address === undefined ? undefined : { ensemble: this.#ensemble.name, address, ephemeral: false };
    return this.#loadAndRun(key, step, read);
  }

  /** See `Ensemble.withRequest`. With `failure`, a suspended request is failed and not resumed. */
  runFor<Result>(token: string, step: () => Result, failure?: TroupeError): Result | Promise<Result> {
    const { suspensions, stored, services } = this.#ensemble;
    const mayResume = suspensions && (failure || !services.registry.whyUnavailable(this.#ensemble));
    if (!mayResume || (stored?.isInMemory(token) && !this.calls.pending)) return this.run(undefined, step);
    return this.#loadAndRun(undefined, step, () => this.#resume(token, failure));
  }

  /** Acquires the conversations that have work to resume. */
  acquireDue(): Promise<Snapshot[]> {
    return this.#persister.unitOfWork.read(async (store) => {
      const due = await store.due(this.#ensemble.name);
      const snapshots = await Promise.all(due.map((key) => store.acquire(key).catch(unlessHeldElsewhere)));
      return snapshots.filter((snapshot) => snapshot !== undefined);
    });
  }

  /** Loads a conversation, so that its open work goes on though no caller asks for it. */
  load(key: ConversationKey): Promise<void> {
    return this.#loadAndRun(key, () => {});
  }

  /** Loads a conversation again after its lease was lost. A shared store hands it to one of its replicas by itself. */
  reload(key: ConversationKey): void {
    if (this.#persister.unitOfWork.store.isShared) return;
    this.load(key).catch((error) => {
      this.#warn(error);
      if (!this.#persister.frozen)
        this.#ensemble.services.clock.after(reloadAfterMs, () => this.reload(key), { keepAlive: false });
    });
  }

  addresses(range: AddressRange, limit: number): Promise<string[]> {
    const { name } = this.#ensemble;
    return this.#persister.unitOfWork.query((catalog) => catalog.conversationIds(name, range, this.usedSince, limit));
  }

  /** Nothing if the store has no catalog. */
  count(range: AddressRange): Promise<number | undefined> {
    const { name } = this.#ensemble;
    return this.#persister.unitOfWork.read(async ({ catalog }) =>
      catalog?.countConversations(name, range, this.usedSince),
    );
  }

  /** Erases expired conversations now and then. An unloaded one has no timer, and would otherwise stay in the store for good. */
  sweepIfDue(): void {
    const { limits, services } = this.#ensemble;
    const now = services.clock.now();
    if (limits.conversationTtlMs === Infinity || now < this.#nextSweepAt) return;
    this.#nextSweepAt = now + sweepEveryMs;
    this.#sweep().catch((error) => this.#warn(error));
  }

  async #sweep(): Promise<void> {
    const { name: ensemble } = this.#ensemble;
    const idle = await this.#persister.unitOfWork.read(
      async ({ catalog }) => (await catalog?.idleConversations(ensemble, this.usedSince, sweepSize)) ?? [],
    );
    const unloaded = idle.filter(({ id }) => !this.#persister.treeAt(id));
    for (const { id: address } of unloaded)
      await this.load({ ensemble, address, ephemeral: false }).catch(unlessHeldElsewhere);
    if (idle.length < sweepSize || unloaded.length === 0) return;
    await this.#persister.unitOfWork.committed();
    await this.#sweep();
  }

  async #loadAndRun<Result>(
    key: ConversationKey | undefined,
    step: () => Result,
    read?: () => Promise<unknown>,
  ): Promise<Result> {
    const persister = this.#persister;
    const { leaseLosses } = persister.unitOfWork;
    const leave = await this.calls.enter();
    try {
      await read?.();
      if (key && !persister.treeAt(key.address, key.ephemeral)) await this.#load(key);
      if (key) persister.assertRunning();
      // A step that only waits for its place in the order, such as a query of the store, needs no lease.
      if (key || read) persister.unitOfWork.assertNoLeaseLossSince(leaseLosses);
      // Not awaited: only the step itself holds up the next call, and not what the step has started.
      return step();
    } finally {
      if (key) persister.treeAt(key.address, key.ephemeral)?.releaseIfUnused();
      leave();
    }
  }

  async #load(key: ConversationKey, failure?: TroupeError): Promise<void> {
    const persister = this.#persister;
    persister.assertRunning();
    const snapshot = await persister.unitOfWork.read((store) => store.acquire(key));
    if (persister.frozen) persister.unitOfWork.store.release(snapshot.lease);
    else if (snapshot.lease.lost?.aborted)
      throw persister.unitOfWork.store.isShared ? leaseHeldElsewhere() : leaseLost();
    else recover(this.#ensemble, [snapshot], failure);
  }

  /** Brings a request into memory if it is suspended, or its lease was just lost: with its conversation, or else into it. */
  async #resume(token: string, failure: TroupeError | undefined): Promise<void> {
    const { name, stored } = this.#ensemble;
    const persister = this.#persister;
    if (stored?.isInMemory(token)) return;
    const row = await persister.unitOfWork.query((catalog) => catalog.request(name, numberOf(String(token))));
    if (row?.token !== token || row.outcome !== null) return;
    const key = conversationKeyOf(row);
    const treeNow = () => persister.treeAt(key.address, key.ephemeral);
    if (!treeNow()) await this.#load(key, failure);
    const tree = treeNow();
    const isLeft = tree && !stored?.isInMemory(token);
    const found =
      isLeft && (await persister.unitOfWork.read(async (store) => store.suspended?.read(tree.lease, row.number)));
    persister.assertRunning();
    // An idle conversation can be unloaded during that read.
    if (treeNow() !== tree) return this.#resume(token, failure);
    if (found) recoverSuspended(this.#ensemble, tree, found, failure);
    tree?.releaseIfUnused();
  }

  #warn(error: unknown): void {
    if (error instanceof TroupeError && error.code === "stopped") return;
    this.#ensemble.services.telemetry.warn(this.#ensemble.name, messageOf(error));
  }
}
