import type { Clock } from "../clock.ts";

/** A countdown that stands still while the turn waits for someone else. */
export class Watchdog {
  readonly #clock: Clock;
  readonly #onTimeout: () => void;
  #leftMs: number;
  #runningSince = 0;
  #pauses = 0;
  #callOff: (() => void) | undefined;
  #stopped = false;

  constructor(clock: Clock, limitMs: number, onTimeout: () => void) {
    this.#clock = clock;
    this.#leftMs = limitMs;
    this.#onTimeout = onTimeout;
    this.#run();
  }

  async pausedFor<Result>(wait: () => Promise<Result>): Promise<Result> {
    if (this.#pauses++ === 0) {
      this.#callOff?.();
      this.#leftMs -= this.#clock.now() - this.#runningSince;
    }
    try {
      return await wait();
    } finally {
      if (--this.#pauses === 0 && !this.#stopped) this.#run();
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#callOff?.();
  }

  #run(): void {
    this.#runningSince = this.#clock.now();
    this.#callOff = this.#clock.after(Math.max(this.#leftMs, 0), this.#onTimeout);
  }
}
