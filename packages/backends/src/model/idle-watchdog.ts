import type { Turn } from "@troupe/core";
import { objectIn, objectsIn, textIn, type Wire } from "../http/wire.ts";

export const defaultIdleTimeoutMs = 5 * 60_000;
/** Keep-alives alone extend a call to this many idle timeouts, since a proxy can send them for a dead server. */
const idleTimeoutsOfKeepAlives = 10;
/** A call may always stall for this share of the turn's time, since shorter gaps are normal in a stream. */
const leastShareOfTurn = 0.1;

export interface IdleLimits {
  idleTimeoutMs: number;
  /** The share of the turn's remaining time for which the call may stall. `undefined` sets no such limit. */
  share: number | undefined;
  /** The time that the turn had left when this backend started. */
  turnMs: number;
  /** Called at once when the call is given up, before its abort has had time to unwind. */
  onSilence(): void;
}

/** Aborts when the provider falls silent or the turn is aborted. */
export class IdleWatchdog {
  /** Why the call was given up, if it was. */
  reason: string | undefined;
  readonly #controller = new AbortController();
  readonly #turn: Pick<Turn, "clock" | "signal" | "timer">;
  readonly #limits: IdleLimits;
  #lastByteAt: number;
  #lastProgressAt: number;
  #cancelTimer: (() => void) | undefined;

  constructor(turn: Pick<Turn, "clock" | "signal" | "timer">, limits: IdleLimits) {
    this.#turn = turn;
    this.#limits = limits;
    this.#lastByteAt = turn.clock.now();
    this.#lastProgressAt = this.#lastByteAt;
    turn.signal.addEventListener("abort", this.#abortWithTurn);
    this.#check();
  }

  /** Aborts on silence, and with the turn. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  readonly onBytes = (): void => {
    this.#lastByteAt = this.#turn.clock.now();
  };

  onEvent(event: Wire, name: string | undefined): void {
    if (this.#lastProgressAt !== this.#lastByteAt && !isKeepAlive(event, name)) this.#lastProgressAt = this.#lastByteAt;
  }

  stop(): void {
    this.#cancelTimer?.();
    this.#turn.signal.removeEventListener("abort", this.#abortWithTurn);
  }

  readonly #abortWithTurn = (): void => this.#controller.abort(this.#turn.signal.reason);

  #check(): void {
    const { clock, timer } = this.#turn;
    const { idleTimeoutMs, share, turnMs } = this.#limits;
    const now = clock.now();
    const [idleMs, stalledMs] = [now - this.#lastByteAt, now - this.#lastProgressAt];
    const ofTurnMs =
      share && timer ? Math.max(share * (timer.leftMs() + stalledMs), leastShareOfTurn * turnMs) : Infinity;
    const stallLimitMs = Math.min(idleTimeoutMs * idleTimeoutsOfKeepAlives, ofTurnMs);
    const leftMs = Math.min(idleTimeoutMs - idleMs, stallLimitMs - stalledMs);
    if (leftMs > 0) {
      this.#cancelTimer = clock.after(Math.ceil(leftMs), () => this.#check());
      return;
    }
    const sent = idleMs === stalledMs || idleMs >= idleTimeoutMs ? "nothing" : "nothing but keep-alives";
    const limit = idleMs < idleTimeoutMs && stallLimitMs === ofTurnMs ? "turnTimeoutMs" : "idleTimeoutMs";
    const ms = sent === "nothing" ? idleMs : stalledMs;
    this.reason = `sent ${sent} for ${Math.round(ms)} ms. If the model needs longer, raise ${limit}.`;
    this.#limits.onSilence();
    this.#controller.abort(new Error(this.reason));
  }
}

const keepAliveTypes = /ping|keep.?alive|heartbeat|^response\.(in_progress|queued)$/;

function isKeepAlive(event: Wire, name: string | undefined): boolean {
  if (!Array.isArray(event.choices)) {
    const type = textIn(event.type ?? name);
    return type === "" || keepAliveTypes.test(type);
  }
  const addsSomething = ([key, value]: [string, unknown]) => key !== "role" && value;
  return !objectsIn(event.choices).some(({ delta }) => Object.entries(objectIn(delta)).some(addsSomething));
}
