import PQueue from "p-queue";

/** How often a recovered request may be under way, with nothing to show for it, when the process dies. */
export const maxStrikes = 4;

/** From this many strikes on, a request runs apart from the other suspects, so that only the culprit collects the rest. */
export const strikesForSuspicion = 2;

export class Quarantine {
  readonly #queue = new PQueue({ concurrency: 1 });

  /** Resolves when no other suspect is running. The place is held until `left`. */
  enter(left: Promise<void>): Promise<void> {
    return new Promise((entered) => {
      void this.#queue.add(() => {
        entered();
        return left;
      });
    });
  }
}
