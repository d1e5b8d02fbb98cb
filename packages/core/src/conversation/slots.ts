import PQueue from "p-queue";
import { RoundRobin } from "../platform/round-robin.ts";
import type { Request } from "./request.ts";

/** Enforces an ensemble's `maxRunning`. Free slots go to the tenants in turn, and to a tenant's requests in order of arrival. */
export class Slots {
  /** Has one task for each request that asked. A task serves whichever request is next, or none if that was cancelled. */
  readonly #queue: PQueue;
  readonly #order = new RoundRobin<Request>();
  readonly #holders = new Map<Request, () => void>();
  /** What to call when a waiting request gets its slot. */
  readonly #waiting = new Map<Request, (() => void)[]>();

  constructor(count: number) {
    this.#queue = new PQueue({ concurrency: count });
  }

  lacks(request: Request): boolean {
    return request.open && !this.#holders.has(request);
  }

  /** The requests that `request` is waiting for, if all slots are taken. */
  blocking(request: Request): Request[] {
    return this.#waiting.has(request) && this.#holders.size >= this.#queue.concurrency ? [...this.#holders.keys()] : [];
  }

  acquire(request: Request, onGranted: () => void): void {
    const queued = this.#waiting.get(request);
    if (queued) {
      queued.push(onGranted);
      return;
    }
    this.#waiting.set(request, [onGranted]);
    this.#order.push(request.conversation.tenant, request);
    void this.#queue.add(this.#grantNext);
  }

  release(request: Request): void {
    this.#holders.get(request)?.();
    this.#holders.delete(request);
    if (this.#waiting.delete(request)) this.#order.delete(request.conversation.tenant, request);
  }

  releaseStalled(): void {
    for (const request of this.#holders.keys()) if (request.isStalled()) this.release(request);
  }

  readonly #grantNext = (): Promise<void> => {
    const request = this.#order.shift();
    if (!request) return Promise.resolve();
    const callbacks = this.#waiting.get(request) ?? [];
    this.#waiting.delete(request);
    const held = new Promise<void>((release) => this.#holders.set(request, release));
    for (const onGranted of callbacks) onGranted();
    return held;
  };
}

/**
 * Takes back the slots that a stalled request and its parents gave up. Returns a promise if a slot has to be waited for.
 * Slots are taken outermost first, and no inner slot is held during a wait, so that two requests cannot deadlock.
 */
export function regainSlots(request: Request): Promise<void> | undefined {
  const { slots } = request.conversation.ensemble;
  const outer = request.parent && regainSlots(request.parent.request);
  if (outer && !slots?.lacks(request)) slots?.release(request);
  if (outer || !slots?.lacks(request)) return outer;
  const granted = new Promise<void>((resolve) => slots.acquire(request, resolve));
  return slots.lacks(request) ? granted : undefined;
}
