import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import type { Clock } from "@troupe/core";

export interface ManualClock extends Clock {
  /** Advances the time and fires due timers in order. The work that each timer starts runs before the next timer fires. */
  advance(ms: number): Promise<void>;
  /** The number of timers that have neither fired nor been cancelled. */
  readonly pending: number;
}

/** Lets the engine finish the work that needs no timer. Waits three event loop turns, since that work may yield. */
export async function flush(): Promise<void> {
  for (let round = 0; round < 3; round++) await nextEventLoopTurn();
}

/** A clock that stands still until it is advanced. Pass it to `createTroupe`. */
export function manualClock(startAt = 0): ManualClock {
  let now = startAt;
  const timers = new Set<{ at: number; callback(): void }>();
  const nextDue = (by: number) => [...timers].filter(({ at }) => at <= by).sort((a, b) => a.at - b.at)[0];

  return {
    now: () => now,
    after(ms, callback) {
      const timer = { at: now + ms, callback };
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    async advance(ms) {
      const until = now + ms;
      await flush();
      for (let timer = nextDue(until); timer; timer = nextDue(until)) {
        timers.delete(timer);
        now = Math.max(now, timer.at);
        timer.callback();
        await flush();
      }
      now = Math.max(now, until);
    },
    get pending() {
      return timers.size;
    },
  };
}
