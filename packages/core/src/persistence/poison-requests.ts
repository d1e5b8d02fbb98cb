import PQueue from "p-queue";
import { atMost, type Clock } from "../platform/clock.ts";

/** A request is failed once the process has crashed this often while working on it, with no progress in between. */
export const maxCrashes = 4;

/** After this many crashes, recovered requests run one at a time, so further crashes count only against the one that causes them. */
export const crashesForQuarantine = 2;

/** A request's callback may be waiting for the next request in line, which the engine cannot see, so a stay is limited. */
export const longestStayMs = 30_000;

/** One request's place in the quarantine. */
export interface Stay {
  /** Resolves when it is the request's turn to run. */
  entered: Promise<void>;
  /** Lets the next request run. */
  leave(): void;
}

/** Runs the requests that may be crashing the process one at a time. */
export class Quarantine {
  readonly #queue = new PQueue({ concurrency: 1 });

  enter(clock: Clock): Stay {
    let leave = () => {};
    const left = new Promise<void>((resolve) => {
      leave = resolve;
    });
    const entered = new Promise<void>((resolve) => {
      void this.#queue.add(() => {
        resolve();
        return atMost(clock, longestStayMs, left);
      });
    });
    return { entered, leave };
  }
}
