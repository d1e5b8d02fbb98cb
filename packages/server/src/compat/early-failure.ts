import type { StreamEvent } from "@troupe/core";
import { succeedsWithin } from "../within.ts";

const waitMs = 500;

/** Event types that a failing turn also emits, and that therefore do not show that the request is progressing. */
const saysNothing = new Set(["error", "usage", "warning"]);

/**
 * Returns the same events once the request makes progress or `waitMs` has passed. An earlier failure, such as a
 * provider's 429 or an unreadable image, rejects instead, so that a streaming client gets an HTTP error status.
 */
export async function underWay(events: AsyncIterableIterator<StreamEvent>): Promise<AsyncIterable<StreamEvent>> {
  const deadline = performance.now() + waitMs;
  const held: StreamEvent[] = [];
  let next = events.next();
  while (await succeedsWithin(Math.max(deadline - performance.now(), 0), next)) {
    const { done, value } = await next;
    if (done || !saysNothing.has(value.type) || performance.now() > deadline) break;
    held.push(value);
    next = events.next();
  }
  return (async function* () {
    yield* held;
    const read = await next;
    if (read.done) return;
    yield read.value;
    yield* events;
  })();
}
