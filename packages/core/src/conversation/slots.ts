import PQueue from "p-queue";
import type { Request } from "./request.ts";

/** A request's entry in the queue. Cancelling empties the entry and leaves it queued: p-queue's removal takes linear time. */
interface QueueEntry {
  request?: Request;
  callbacks: (() => void)[];
}

/** Enforces an ensemble's `maxRunning`. Requests from all of its conversations get slots in order of arrival. */
export class Slots {
  readonly #queue: PQueue;
  readonly #holders = new Map<Request, () => void>();
  readonly #waiting = new Map<Request, QueueEntry>();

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
      queued.callbacks.push(onGranted);
      return;
    }
    const entry = { request, callbacks: [onGranted] };
    this.#waiting.set(request, entry);
    void this.#queue.add(() => this.#grant(entry));
  }

  release(request: Request): void {
    this.#holders.get(request)?.();
    this.#holders.delete(request);
    const entry = this.#waiting.get(request);
    if (entry) Object.assign(entry, { request: undefined, callbacks: [] });
    this.#waiting.delete(request);
  }

  releaseStalled(): void {
    for (const request of this.#holders.keys()) if (request.isStalled()) this.release(request);
  }

  #grant({ request, callbacks }: QueueEntry): Promise<void> {
    if (!request) return Promise.resolve();
    this.#waiting.delete(request);
    const held = new Promise<void>((release) => this.#holders.set(request, release));
    for (const onGranted of callbacks) onGranted();
    return held;
  }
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
