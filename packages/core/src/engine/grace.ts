import type { MemberEvent } from "../contracts/events.ts";
import { stepsOf } from "../conversation/flow/timeline.ts";
import type { Request } from "../conversation/request.ts";
import type { Clock } from "../platform/clock.ts";
import { onlyWaits } from "./suspension.ts";
import { allSettled, type Settling } from "./waiting.ts";

/** Resolves when `graceMs` is over, or earlier once none of the open `requests` would gain from more time. */
export async function waitOutGrace(clock: Clock, requests: Request[], graceMs: number): Promise<void> {
  const endsAt = clock.now() + graceMs;
  const atWork = requests.flatMap((request) => {
    if (request.parent || request.whyParked) return [];
    // A stored request that only waits loses nothing by the close, unless a caller waits for it.
    const losesNothing = request.persister !== undefined && !request.hasCaller;
    const needsGrace = () => request.open && (!onlyWaits(request) || (!losesNothing && mayWakeBy(request, endsAt)));
    return needsGrace() ? settlingWhile(request, needsGrace) : [];
  });
  // A timeout here is not an error: the requests that are still open are stopped next.
  await allSettled(clock, atWork, { timeoutMs: graceMs }, "The grace").catch(() => {});
}

/** A wait for an event may end at any time, because events are accepted during the grace. */
function mayWakeBy(request: Request, time: number): boolean {
  const waits = stepsOf(request)?.filter(({ status }) => status === "waiting") ?? [];
  return request.wakeAt <= time || waits.some(({ kind, until = 0 }) => kind === "event" || until <= time);
}

/** Counts a request as settled once `needsGrace` is false. That is checked whenever a call of its flows has begun or ended. */
function settlingWhile(request: Request, needsGrace: () => boolean): Settling {
  return {
    awaitOutcome(waiter) {
      let check: NodeJS.Immediate | undefined;
      const read = ({ type }: MemberEvent) => {
        if (type !== "flow_step") return;
        // The flow's code has to react first, and may make another call.
        check ??= setImmediate(() => {
          check = undefined;
          if (!needsGrace()) finish();
        });
      };
      const unsubscribe = () => {
        stopListening();
        clearImmediate(check);
        request.readers = request.readers?.filter((other) => other !== read);
      };
      const finish = () => {
        unsubscribe();
        waiter();
      };
      const stopListening = request.onSettled(finish);
      request.readers = [...(request.readers ?? []), read];
      return unsubscribe;
    },
  };
}
