import type { Request } from "../conversation/request.ts";
import { noContext } from "../platform/async-context.ts";
import { at } from "../platform/clock.ts";
import { unlessHeldElsewhere } from "../store/lease-held.ts";
import type { RequestRow } from "../store/rows.ts";
import { messageOf } from "../values/error.ts";
import type { Ensemble } from "./ensemble.ts";

const batchSize = 256;
/** No more requests are woken while this many are at work, so that memory stays bounded when all are due at once. */
const maxAwake = 1000;
const retryAfterMs = 1000;

/** The one timer for all of an ensemble's suspended requests. It is set for the earliest wake time in the store. */
export class WakeTimer {
  readonly #ensemble: Ensemble;
  readonly #firstToWake: (limit: number) => Promise<RequestRow[]>;
  /** The requests that this timer has woken, and that have neither settled nor stalled since. */
  readonly #awake = new Set<Request>();
  #setFor = Infinity;
  #cancel: (() => void) | undefined;
  #isWaking = false;
  #isFull = false;
  #isStopped = false;

  constructor(ensemble: Ensemble, firstToWake: (limit: number) => Promise<RequestRow[]>) {
    this.#ensemble = ensemble;
    this.#firstToWake = firstToWake;
  }

  /** Makes sure that the store is asked for due requests no later than `time`. */
  wakeBy(time: number): void {
    if (time >= this.#setFor || this.#isStopped) return;
    this.#setFor = time;
    this.#cancel?.();
    if (this.#isWaking) return;
    const { clock } = this.#ensemble.services;
    // The call that happens to set the timer has nothing to do with the requests that it wakes.
    const wake = () => void noContext.runInAsyncScope(() => this.#wake());
    if (time <= clock.now()) wake();
    else this.#cancel = at(clock, time, wake);
  }

  /** Call when a request has settled or stalled, which makes room for another. */
  release(request: Request): void {
    if (this.#awake.delete(request) && this.#isFull && this.#awake.size <= maxAwake - batchSize) this.wakeBy(0);
  }

  stop(): void {
    this.#isStopped = true;
    this.#cancel?.();
  }

  async #wake(): Promise<void> {
    const { name, services } = this.#ensemble;
    this.#isWaking = true;
    this.#setFor = Infinity;
    const next = await this.#wakeBatch().catch((error) => {
      if (!this.#isStopped) services.telemetry.warn(name, `Waiting requests could not be woken: ${messageOf(error)}`);
      return services.clock.now() + retryAfterMs;
    });
    const time = Math.min(next, this.#setFor);
    this.#isWaking = false;
    this.#setFor = Infinity;
    this.wakeBy(time);
  }

  /** Returns when to look again. */
  async #wakeBatch(): Promise<number> {
    const ensemble = this.#ensemble;
    const { clock, unitOfWork } = ensemble.services;
    // The store lists a woken request as suspended until that change is committed.
    await unitOfWork?.committed();
    // A request that waits for an approval or a provider stalls without telling this timer.
    for (const request of this.#awake) if (!request.open || request.isStalled()) this.#awake.delete(request);
    this.#isFull = this.#awake.size > maxAwake - batchSize;
    if (this.#isFull) return clock.now() + retryAfterMs;

    let wokeAny = false;
    const rows = await this.#firstToWake(batchSize);
    for (const { token, suspension } of rows) {
      const wakeAt = suspension?.wakeAt ?? Infinity;
      if (wakeAt > clock.now() || this.#isStopped) return wakeAt;
      if (ensemble.stored?.isInMemory(token)) continue;
      const waking = ensemble.withRequest(token, (request) => request && this.#awake.add(request));
      await Promise.resolve(waking).catch(unlessHeldElsewhere);
      wokeAny ||= ensemble.stored?.isInMemory(token) === true;
    }
    if (rows.length < batchSize) return Infinity;
    // If none of these could be woken, as on a full disk, the same ones would be listed again at once.
    return wokeAny ? 0 : clock.now() + retryAfterMs;
  }
}
