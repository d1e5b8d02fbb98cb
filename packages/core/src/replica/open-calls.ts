import { atMost, type Clock } from "../platform/clock.ts";
import { TroupeError } from "../values/error.ts";

type GiveUp = (error: TroupeError) => void;

/** The calls that wait for something, perhaps on another replica. `close` gives them the grace, and then ends them. */
export class OpenCalls {
  /** Set once the troupe has begun to close. */
  graceEndsAt: number | undefined;
  isClosed = false;
  readonly #clock: Clock;
  readonly #calls = new Set<GiveUp>();
  /** How many of the calls `close` waits for. */
  #awaitedCount = 0;
  #onNoneLeft = () => {};

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Returns the function to call when the call has ended. */
  add(giveUp: GiveUp, getsGrace: boolean): () => void {
    this.#calls.add(giveUp);
    if (getsGrace) this.#awaitedCount++;
    return () => {
      if (this.#calls.delete(giveUp) && getsGrace && --this.#awaitedCount === 0) this.#onNoneLeft();
    };
  }

  async close(): Promise<void> {
    const graceMs = (this.graceEndsAt ?? 0) - this.#clock.now();
    const noneLeft = new Promise<void>((resolve) => {
      this.#onNoneLeft = resolve;
    });
    if (this.#awaitedCount > 0 && graceMs > 0) await atMost(this.#clock, graceMs, noneLeft);
    this.isClosed = true;
    for (const giveUp of this.#calls) giveUp(new TroupeError("stopped", "The troupe was closed.", { retryable: true }));
  }
}
