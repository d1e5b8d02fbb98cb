import type { Request } from "../conversation/request.ts";
import { noContext } from "../platform/async-context.ts";
import { at } from "../platform/clock.ts";
import { isDeferred } from "../store/deferred-backlog.ts";
import { unlessHeldElsewhere } from "../store/lease-held.ts";
import type { RequestRow, Suspension } from "../store/rows.ts";
import { partsOf } from "../values/address.ts";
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
  /** How many of the requests that this timer has woken are still in memory, at work or not. */
  #loadedCount = 0;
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
    // Once a tenant has no room, none of its later requests is woken either, so that they keep their order.
    const withoutRoom = new Set<string | undefined>();
    let nextAt = Infinity;
    for (const { token, suspension, conversation } of rows) {
      const wakeAt = suspension?.wakeAt ?? Infinity;
      if (wakeAt > clock.now() || this.#isStopped) {
        nextAt = wakeAt;
        break;
      }
      if (ensemble.stored?.isInMemory(token)) continue;
      const { tenant } = partsOf(conversation);
      // One request at a time is woken however full the memory is, because what fills it may be waiting for that request.
      const isOnlyOne = !wokeAny && this.#loadedCount === 0;
      if (withoutRoom.has(tenant) || !(this.#hasRoom(tenant, isDeferred(suspension)) || isOnlyOne)) {
        withoutRoom.add(tenant);
        continue;
      }
      const waking = ensemble.withRequest(token, (request) => request && this.#noteWoken(request, suspension));
      await Promise.resolve(waking).catch(unlessHeldElsewhere);
      wokeAny ||= ensemble.stored?.isInMemory(token) === true;
    }
    this.#isFull = withoutRoom.size > 0;
    if (!this.#isFull && (nextAt < Infinity || rows.length < batchSize)) return nextAt;
    // If none of these could be woken, as on a full disk, the same ones would be listed again at once.
    return wokeAny ? 0 : Math.min(nextAt, clock.now() + retryAfterMs);
  }

  #noteWoken(first: Request, suspension: Suspension | undefined): void {
    const bringsOthers = isDeferred(suspension) && suspension?.withConversation;
    for (const request of bringsOthers ? first.conversation.requests : [first]) {
      this.#awake.add(request);
      this.#loadedCount++;
      request.onSettled(() => {
        if (--this.#loadedCount === 0 && this.#isFull) this.wakeBy(0);
      });
    }
  }

  /** A deferred backlog leaves half of the memory to new requests. */
  #hasRoom(tenant: string | undefined, isBacklog: boolean): boolean {
    const part = isBacklog && this.#awake.size > 0 ? 1 / 2 : 1;
    return this.#ensemble.services.memory.makeRoom(tenant, 0, part);
  }
}
