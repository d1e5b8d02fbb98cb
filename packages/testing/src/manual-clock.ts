import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import type { Clock } from "@troupe/core";

export interface ManualClock extends Clock {
  /** Moves time on, firing timers in order and letting what each one starts run before the next. */
  advance(ms: number): Promise<void>;
  /** Timers that have neither fired nor been called off. */
  readonly pending: number;
}

/** Lets the engine finish whatever needs no time to pass. It may give way to the event loop in the middle of that. */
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
