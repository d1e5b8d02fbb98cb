import PQueue from "p-queue";
import { atMost, type Clock } from "../clock.ts";

/** How often a recovered request may be under way, with nothing to show for it, when the process dies. */
export const maxStrikes = 4;

/** From this many strikes on, a request runs apart from the other suspects, so that the culprit collects the rest. */
export const strikesForSuspicion = 2;

/** A suspect's callback may be waiting for the next in line, in a way that the engine cannot see. */
const longestStayMs = 30_000;

export class Quarantine {
  readonly #queue = new PQueue({ concurrency: 1 });

  /** Resolves when it is this suspect's turn to run. The place is held until `left`. */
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
