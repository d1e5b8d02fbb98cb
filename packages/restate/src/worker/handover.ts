import type { Clock } from "@troupe/core";
import type { StepGate } from "@troupe/core/engine-parts";

const firstPauseMs = 10_000;
const longestPauseMs = 10 * 60_000;
/** How often a paused run checks whether its running steps have ended. */
const checkEveryMs = 25;
/** A run makes this many batches before it pauses, so that it makes progress even if it starts with a flood of commands. */
const minBatches = 4;
/** A step is interrupted only when the journal is this many times its limit, and has been over the limit for this long. */
const lastResort = { fullness: 16, afterMs: 30 * 60_000 };

export interface HandoverOptions {
  clock: Clock;
  /** The journal's size as a multiple of its limit. */
  fullness(): number;
  /** Whether the worker is closing, and wants the run to go on elsewhere. */
  isDraining(): boolean;
  /** The work that ending the run would interrupt. */
  busyWork(): object[];
  /** Asks for a batch, because the run may be able to end. */
  onChange(): void;
}

/**
 * Decides when a run that still has work ends, so that a new run continues with an empty journal. The run pauses: new steps
 * wait at this gate while the running steps finish. If a step outlasts the pause, the run goes on until that step has ended,
 * and then pauses for longer. One slow step therefore delays the conversation's other requests only briefly.
 */
export class Handover implements StepGate {
  readonly #options: HandoverOptions;
  readonly #waiting = new Map<object, number>();
  /** The turns and flows whose step outlasted the last pause, and is still running. */
  #slow = new Set<object>();
  #pause: { endsAt: number; ended: Promise<void>; end(): void } | undefined;
  /** Set from an idle run's offer to end until the run is known to go on. */
  #ending: ReturnType<typeof newPause> | undefined;
  #pauseMs = firstPauseMs;
  #batches = 0;
  #dueSince: number | undefined;
  #cancelCheck = () => {};

  constructor(options: HandoverOptions) {
    this.#options = options;
  }

  pass(owner: object): Promise<void> | undefined {
    if (this.#ending) {
      this.#options.onChange();
      return this.#ending.ended.then(() => this.pass(owner));
    }
    this.#slow.delete(owner);
    if (this.#pause) this.#waiting.set(owner, this.waitingCount(owner) + 1);
    return this.#pause?.ended;
  }

  waitingCount(owner: object): number {
    return this.#waiting.get(owner) ?? 0;
  }

  /**
   * Call as each batch is cut. Returns whether the run should end with this batch, and whether that interrupts a step. The
   * gate opens only here, so no step begins between a batch that offers to end the run and the next batch.
   */
  decide(): "continue" | "hand over" | "interrupt" {
    const { clock, fullness, isDraining, busyWork } = this.#options;
    this.#cancelCheck();
    if (!isDraining() && (++this.#batches <= minBatches || fullness() < 1)) return "continue";
    const now = clock.now();
    this.#dueSince ??= now;
    const busy = busyWork();
    const mustEnd = fullness() >= lastResort.fullness && now - this.#dueSince >= lastResort.afterMs;
    if (!mustEnd && !isDraining() && busy.some((work) => this.#slow.has(work))) return "continue";
    // Work that is busy again without passing the gate, such as a shutdown, must not keep this pause from ending.
    this.#slow.clear();
    this.#pause ??= newPause(now + this.#pauseMs);
    if (busy.length === 0) return "hand over";
    if (mustEnd) return "interrupt";
    if (now < this.#pause.endsAt || isDraining()) this.#checkLater();
    else this.#resume(busy);
    return "continue";
  }

  /** Call when an idle run offers to end. Otherwise a timer could begin a step now, which the next run would repeat. */
  offerToEnd(): void {
    this.#ending ??= newPause(Infinity);
  }

  /** Call when the run is known to go on: it has been sent a command, or is cutting another batch. */
  goOn(): void {
    this.#ending?.end();
    this.#ending = undefined;
  }

  /** Call when the run's attempt has ended. The steps that wait at the gate never begin. */
  stop(): void {
    this.#cancelCheck();
  }

  #resume(busy: object[]): void {
    this.#slow = new Set(busy);
    this.#waiting.clear();
    this.#pause?.end();
    this.#pause = undefined;
    this.#pauseMs = Math.min(3 * this.#pauseMs, longestPauseMs);
  }

  /** This polls, because work can reach the gate without committing anything, and so without causing a batch. */
  #checkLater(): void {
    const { clock, busyWork, isDraining, onChange } = this.#options;
    this.#cancelCheck = clock.after(checkEveryMs, () => {
      const isOver = !isDraining() && clock.now() >= (this.#pause?.endsAt ?? 0);
      if (isOver || busyWork().length === 0) onChange();
      else this.#checkLater();
    });
  }
}

function newPause(endsAt: number) {
  let end = () => {};
  const ended = new Promise<void>((resolve) => {
    end = resolve;
  });
  return { endsAt, ended, end };
}
