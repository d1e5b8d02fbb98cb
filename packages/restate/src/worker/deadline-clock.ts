import { type Clock, systemClock } from "@troupe/core";

/** Real time, with its timers on view: those that a quiet engine has left are the deadlines that it must be woken for. */
export class DeadlineClock implements Clock {
  readonly now = systemClock.now;
  readonly #deadlines = new Set<{ at: number }>();

  after(ms: number, callback: () => void, options?: { keepAlive?: boolean }): () => void {
    const deadline = { at: this.now() + ms };
    this.#deadlines.add(deadline);
    const callOff = systemClock.after(ms, () => this.#deadlines.delete(deadline) && callback(), options);
    return () => {
      this.#deadlines.delete(deadline);
      callOff();
    };
  }

  nextDeadline(): number | undefined {
    return this.#deadlines.size === 0
      ? undefined
      : [...this.#deadlines].reduce((first, { at }) => Math.min(first, at), Infinity);
  }
}
