import PQueue from "p-queue";
import { atMost, type Clock } from "../platform/clock.ts";

/** A request is failed once the process has crashed this often while working on it, with no progress in between. */
export const maxCrashes = 4;

/** After this many crashes, recovered requests run one at a time, so further crashes count only against the one that causes them. */
export const crashesForQuarantine = 2;

/** A request's callback may be waiting for the next request in line, which the engine cannot see, so a stay is limited. */
const longestStayMs = 30_000;

/** Runs the requests that may be crashing the process one at a time. */
export class Quarantine {
  readonly #queue = new PQueue({ concurrency: 1 });

  /** Resolves when it is this request's turn to run. The next request waits until `left` settles. */
  enter(clock: Clock, left: Promise<void>): Promise<void> {
    return new Promise((entered) => {
      void left.then(entered);
      void this.#queue.add(() => {
        entered();
        return atMost(clock, longestStayMs, left);
      });
    });
  }
}
