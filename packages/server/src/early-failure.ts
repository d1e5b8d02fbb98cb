import type { StreamEvent } from "@troupe/core";
import { succeedsWithin } from "./within.ts";

/** Long enough for a refusal to arrive, and short enough for any client to wait for the response's headers. */
const waitMs = 500;

/**
 * Returns the same events once the first has arrived or `waitMs` has passed. Events whose type is in `ignored` do not
 * count as the first. An earlier failure rejects instead, so that a streaming client gets an HTTP error status.
 */
export async function rejectEarlyFailure(
  events: AsyncIterableIterator<StreamEvent>,
  ignored: StreamEvent["type"][] = [],
): Promise<AsyncIterable<StreamEvent>> {
  const deadline = performance.now() + waitMs;
  const held: StreamEvent[] = [];
  let next = events.next();
  while (await succeedsWithin(Math.max(deadline - performance.now(), 0), next)) {
    const { done, value } = await next;
    if (done || !ignored.includes(value.type) || performance.now() > deadline) break;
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
