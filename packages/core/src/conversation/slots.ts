import PQueue from "p-queue";
import type { Request } from "./request.ts";

/** A place in line. A cancel empties it and leaves it there, because p-queue takes linear time to remove one. */
interface Ticket {
  request?: Request;
  callbacks: (() => void)[];
}

/** An ensemble's `maxRunning`, shared by its conversations in order of arrival. */
export class Slots {
  readonly #queue: PQueue;
  readonly #holders = new Map<Request, () => void>();
  readonly #waiting = new Map<Request, Ticket>();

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
    const inLine = this.#waiting.get(request);
    if (inLine) {
      inLine.callbacks.push(onGranted);
      return;
    }
    const ticket = { request, callbacks: [onGranted] };
    this.#waiting.set(request, ticket);
    void this.#queue.add(() => this.#grant(ticket));
  }

  release(request: Request): void {
    this.#holders.get(request)?.();
    this.#holders.delete(request);
    const ticket = this.#waiting.get(request);
    if (ticket) Object.assign(ticket, { request: undefined, callbacks: [] });
    this.#waiting.delete(request);
  }

  releaseStalled(): void {
    for (const request of this.#holders.keys()) if (request.isStalled()) this.release(request);
  }

  #grant({ request, callbacks }: Ticket): Promise<void> {
    if (!request) return Promise.resolve();
    this.#waiting.delete(request);
    const held = new Promise<void>((release) => this.#holders.set(request, release));
    for (const onGranted of callbacks) onGranted();
    return held;
  }
}

/**
 * A stalled request gave up its slot, and so may those that it is nested in. Takes back the ones that are free, and
 * returns the wait for the first that is not. Outermost first, and holding no inner one, so that no two wait for each other.
 */
export function regainSlots(request: Request): Promise<void> | undefined {
  const { slots } = request.conversation.ensemble;
  const outer = request.parent && regainSlots(request.parent.request);
  if (outer && !slots?.lacks(request)) slots?.release(request);
  if (outer || !slots?.lacks(request)) return outer;
  const granted = new Promise<void>((resolve) => slots.acquire(request, resolve));
  return slots.lacks(request) ? granted : undefined;
}
