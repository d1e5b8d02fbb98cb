import type { Request } from "../conversation/request.ts";
import type { EnsemblePersister } from "../persistence/ensemble-persister.ts";
import { Fifo } from "../platform/fifo.ts";
import { unlessHeldElsewhere } from "../store/lease-held.ts";
import type { RequestRow } from "../store/rows.ts";
import type { SuspendedRequests } from "../store/store.ts";
import { type AddressRange, everyAddress } from "../values/address.ts";
import type { TroupeError } from "../values/error.ts";
import type { Ensemble } from "./ensemble.ts";
import { beginSuspension, onlyWaits } from "./suspension.ts";
import type { Settling } from "./waiting.ts";
import { WakeTimer } from "./wake-timer.ts";

const pageSize = 256;

/**
 * An ensemble's requests that only wait. The latest stay in memory, which saves a short wait its replay. The others are
 * suspended: they live only in the store, until their time comes or a call names them.
 */
export class Suspensions {
  /** False while no request can be suspended, which saves the other calls a query. */
  mayHaveAny = false;
  isStopped = false;
  readonly #ensemble: Ensemble;
  readonly #persister: EnsemblePersister;
  readonly #store: SuspendedRequests;
  readonly #timer: WakeTimer;
  /** The requests in memory that were only waiting when they last changed, longest wait first. */
  readonly #waiting = new Fifo<Request>();
  /** Who waits for the end of requests that are not in memory, by token. */
  readonly #listeners = new Map<string, ((token: string) => void)[]>();

  constructor(ensemble: Ensemble, persister: EnsemblePersister, store: SuspendedRequests) {
    this.#ensemble = ensemble;
    this.#persister = persister;
    this.#store = store;
    this.#timer = new WakeTimer(ensemble, (limit) => this.#read(() => store.firstToWake(ensemble.name, limit)));
  }

  /** Finds out whether an earlier process left suspended requests. On a shared store, another may do so at any time. */
  async open(): Promise<void> {
    this.mayHaveAny =
      this.#persister.unitOfWork.store.isShared ||
      (await this.#read(() => this.#store.count(this.#ensemble.name, everyAddress))) > 0;
  }

  /** Sets the timer from what the store has. Call once the ensemble runs. */
  startTimer(): void {
    if (this.mayHaveAny) this.#timer.wakeBy(0);
  }

  /** Call when all of a top-level request's work has stalled. */
  stalled(request: Request): void {
    this.#timer.release(request);
    this.#waiting.delete(request);
    if (this.isStopped || !onlyWaits(request)) return;
    this.#waiting.push(request);
    if (this.#waiting.size <= Math.ceil(this.#ensemble.limits.maxConversations / 10)) return;
    this.#suspendLongestWaiting();
  }

  /** Suspends the requests that are kept in memory only to save their replay. */
  suspendAll(): void {
    while (this.#waiting.size > 0 && !this.isStopped) this.#suspendLongestWaiting();
  }

  /** Call when a request has left memory, to be resumed at `wakeAt` at the latest. */
  suspended(request: Request, wakeAt: number): void {
    this.#waiting.delete(request);
    this.#timer.wakeBy(wakeAt);
    const { conversation } = request;
    const isLoaded = this.#ensemble.conversations.find(conversation.address) === conversation;
    if (isLoaded && conversation.canUnload) conversation.unload();
  }

  settled(request: Request): void {
    this.#waiting.delete(request);
    this.#timer.release(request);
    this.#notify(request.token);
  }

  /** Waits for the end of requests without loading them. Tokens of requests that are not open count as ended. */
  settling(tokens: string[]): Settling {
    return {
      awaitOutcome: (done) => {
        const left = new Set(tokens);
        const listener = (token: string) => void (left.delete(token) && left.size === 0 && done());
        for (const token of left) this.#listeners.set(token, [...(this.#listeners.get(token) ?? []), listener]);
        void this.#notifyOfEnded(left);
        return () => {
          for (const token of left) this.#unlisten(token, listener);
          left.clear();
        };
      },
    };
  }

  async count(range: AddressRange): Promise<number> {
    return this.mayHaveAny ? this.#read(() => this.#store.count(this.#ensemble.name, range)) : 0;
  }

  /** Newest first, from below the number `before`. */
  async list(range: AddressRange, before: number, limit: number): Promise<RequestRow[]> {
    return this.mayHaveAny ? this.#read(() => this.#store.list(this.#ensemble.name, range, before, limit)) : [];
  }

  /** The tokens of the suspended requests in `range`, newest first, read a page at a time. */
  async *tokensIn(range: AddressRange): AsyncGenerator<string> {
    for (let before = Number.MAX_SAFE_INTEGER; before > 0; ) {
      await this.#persister.unitOfWork.committed();
      const rows = await this.list(range, before, pageSize);
      for (const { token } of rows) yield token;
      before = rows.at(-1)?.number ?? 0;
    }
  }

  async failAll(range: AddressRange, reason: TroupeError): Promise<void> {
    const { loader, services } = this.#ensemble;
    for await (const token of this.tokensIn(range)) {
      await Promise.resolve(loader?.runFor(token, () => {}, reason)).catch(unlessHeldElsewhere);
      // The failed requests stay in memory until they are committed.
      if (services.memory.held.total > services.memory.limit) await this.#persister.unitOfWork.committed();
    }
  }

  /** Suspends and wakes no more requests. */
  stop(): void {
    this.isStopped = true;
    this.#timer.stop();
  }

  /** Call when the ensemble has stopped. Those who wait for a suspended request then find that it is not running. */
  close(): void {
    this.stop();
    for (const token of this.#listeners.keys()) this.#notify(token);
  }

  #suspendLongestWaiting(): void {
    const longest = this.#waiting.shift();
    if (longest && beginSuspension(this.#ensemble, longest)) this.mayHaveAny = true;
  }

  /** Runs after the listeners are in place, so that a request that ends during these reads is not missed. */
  async #notifyOfEnded(tokens: Set<string>): Promise<void> {
    const { results, requests } = this.#ensemble;
    for (const token of tokens) {
      if (requests.has(token)) continue;
      // If the read fails, the caller's own read of the result reports that.
      const result = await Promise.resolve(results.get(token)).catch(() => undefined);
      if (!result || result.outcome || this.#persister.frozen) this.#notify(token);
    }
  }

  #notify(token: string): void {
    const listeners = this.#listeners.get(token);
    if (this.#listeners.delete(token)) for (const listener of listeners ?? []) listener(token);
  }

  #unlisten(token: string, listener: (token: string) => void): void {
    const others = this.#listeners.get(token)?.filter((other) => other !== listener) ?? [];
    if (others.length > 0) this.#listeners.set(token, others);
    else this.#listeners.delete(token);
  }

  #read<Value>(reading: () => Promise<Value>): Promise<Value> {
    return this.#persister.unitOfWork.read(reading);
  }
}
