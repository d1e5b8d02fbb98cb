import type { TurnTimer } from "../contracts/backend.ts";
import type { TroupeError } from "../values/error.ts";
import type { CallPlan } from "./backend-call.ts";

type WatchedTurn = Pick<CallPlan, "clock" | "timeoutMs" | "scope">;

/** Counts down a turn's time limit. The countdown pauses while the turn waits for a decision, a delegation or a provider. */
export class Watchdog implements TurnTimer {
  readonly #turn: WatchedTurn;
  readonly #onTimeout: () => void;
  readonly #signal: () => AbortSignal;
  /** The time that was left at `#runningSince`, or that is left now during a pause. */
  #leftMs: number;
  #runningSince = 0;
  #pauses = 0;
  #cancelTimer: (() => void) | undefined;
  #stopped = false;

  constructor(turn: WatchedTurn, signal: () => AbortSignal, onTimeout: () => void) {
    this.#turn = turn;
    this.#leftMs = turn.timeoutMs;
    this.#signal = signal;
    this.#onTimeout = onTimeout;
    this.#run();
  }

  get waitsForProvider(): boolean {
    return this.#turn.scope.waitsForProvider;
  }

  leftMs(): number {
    return Math.max(this.#leftMs - (this.#pauses > 0 ? 0 : this.#turn.clock.now() - this.#runningSince), 0);
  }

  async pause<Result>(wait: () => Promise<Result>): Promise<Result> {
    this.#cancelTimer?.();
    this.#leftMs = this.leftMs();
    this.#pauses++;
    try {
      return await wait();
    } finally {
      this.#pauses--;
      this.#run();
    }
  }

  pauseForOutage(error: TroupeError, wait: () => Promise<void>): Promise<void> {
    return this.pause(() => this.#turn.scope.waitForProvider(error, wait, this.#signal()));
  }

  restart(): void {
    this.#cancelTimer?.();
    this.#leftMs = this.#turn.timeoutMs;
    this.#run();
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelTimer?.();
  }

  #run(): void {
    if (this.#pauses > 0 || this.#stopped) return;
    this.#runningSince = this.#turn.clock.now();
    this.#cancelTimer = this.#turn.clock.after(this.#leftMs, this.#onTimeout);
  }
}
