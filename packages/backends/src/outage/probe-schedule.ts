import { type Clock, RoundRobin } from "@troupe/core";

const shortestGapMs = 500;
const longestGapMs = 30_000;

/** When the next call may test a model that is down, and the turns that are waiting to make that call. */
export class ProbeSchedule {
  readonly since: number;
  nextAt: number;
  readonly #clock: Clock;
  /** The wake-up functions of the waiting turns. The tenants take turns, both to probe and to go on afterwards. */
  readonly #waiters = new RoundRobin<() => void>();
  /** Set by the timer, which can fire a moment before the clock shows `nextAt`. */
  #isDue = false;
  #cancelTimer: (() => void) | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.since = clock.now();
    this.nextAt = this.since;
  }

  /** Whether a probe may go out now. If so, the next one is scheduled. */
  take(): boolean {
    if (!this.#isDue && this.#clock.now() < this.nextAt) return false;
    this.postpone(0);
    return true;
  }

  postpone(atLeastMs: number): void {
    const now = this.#clock.now();
    this.nextAt = Math.max(this.nextAt, Math.ceil(now + Math.max(atLeastMs, this.#gapMs())));
    this.#isDue = false;
    this.#startTimer(this.nextAt - now);
  }

  /** Calls `wake` once: when it is this turn's time to probe, or on `wakeAll`. Returns the function that stops waiting. */
  subscribe(tenant: string | undefined, wake: () => void): () => void {
    this.#waiters.push(tenant, wake);
    if (!this.#cancelTimer) this.#startTimer(this.nextAt - this.#clock.now());
    return () => {
      this.#waiters.delete(tenant, wake);
      if (this.#waiters.size === 0) this.#stopTimer();
    };
  }

  wakeAll(): void {
    for (let left = this.#waiters.size; left > 0; left--) this.#waiters.shift()?.();
  }

  /** Probes thin out as the outage goes on, so that recovery is noticed within half the time that it has lasted. */
  #gapMs(): number {
    return Math.min(Math.max((this.#clock.now() - this.since) / 2, shortestGapMs), longestGapMs);
  }

  #startTimer(ms: number): void {
    this.#stopTimer();
    if (this.#waiters.size === 0) return;
    this.#cancelTimer = this.#clock.after(Math.max(ms, 0), () => {
      this.#isDue = true;
      this.#waiters.shift()?.();
      // The turn that was woken may find another provider and never probe this one.
      this.#startTimer(this.#gapMs());
    });
  }

  #stopTimer(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }
}
