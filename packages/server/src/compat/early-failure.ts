import type { StreamEvent } from "@troupe/core";
import { succeedsWithin } from "../within.ts";

const waitMs = 500;

/** What a turn reports on its way to failing. */
const saysNothing = new Set(["error", "usage", "warning"]);

/**
 * The same events, once the work is seen to be under way or `waitMs` has passed. A failure before then rejects here,
 * so that a client that asked for a stream gets a status that it can act on: a provider's 429, an unreadable image.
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
