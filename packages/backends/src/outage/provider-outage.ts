import { type Clock, type Outage, TroupeError } from "@troupe/core";
import type { Endpoint } from "../http/endpoint.ts";

const failuresToOpen = 3;
/** The first failure and two failed probes: as many tries as an `ask` makes by default. */
const roundsToLast = 3;
const shortestProbeGapMs = 500;
const longestProbeGapMs = 30_000;
/** A probe is sent after this long whatever `retry-after` said, in case the header was wrong. */
const longestRetryAfterMs = 60 * 60_000;
/** An outage that nobody has probed for this long is forgotten, since nothing is known of the provider any more. */
const forgetAfterMs = 60_000;

/** A `retry-after` below this is an ordinary backoff for one call, and no sign of an outage. */
const shortRetryAfterMs = 1000;
/** A caller who is waiting does not sit out a longer `retry-after`: failing lets them do more with the time. */
export const longRetryAfterMs = 60_000;

/** Whether an error says that the provider is down or busy. Other errors are about the request or the account. */
export function isOutageError({ retryable, code, status = 0 }: TroupeError): boolean {
  return retryable && (code === "connection" || code === "rate_limited" || status === 408 || status >= 500);
}

export interface FailedCall {
  error: TroupeError;
  model: string;
  /** Stands for the turn that made the call. */
  caller: object;
  wasProbe: boolean;
  /** Whether the call was given up because the provider sent nothing. */
  wasSilent: boolean;
}

/** The state of one provider's circuit breaker, from its first failed call until a call succeeds. */
export class ProviderOutage {
  /** Whether calls that have not failed themselves are held back too. */
  isOpen = false;
  /** Whether the outage is more than a hiccup, so that callers should not queue behind the turns that wait for it. */
  isLasting = false;
  hasEnded = false;
  /** The model whose answer ended the outage. */
  recoveredModel: string | undefined;
  probesInFlight = 0;
  /** The turns that are waiting for this outage to end, or backing off from it. */
  waitingTurns = 0;

  readonly #endpoint: Endpoint;
  readonly #clock: Clock;
  readonly #since: number;
  /** One model can be overloaded while the provider's others work, so each is probed once by itself. */
  readonly #models = new Map<string, "probed" | "failing" | "working">();
  /** In order of arrival. Calling one wakes that turn. */
  readonly #waiters = new Set<() => void>();
  #latest: TroupeError;
  /** Set while every failure is one turn's, which may mean that its request is at fault and not the provider. */
  #soleCaller: object | undefined;
  #failures = 0;
  #failedRounds = 1;
  #probeAt = 0;
  #isProbeDue = false;
  #cancelProbeTimer: (() => void) | undefined;
  #isAnnounced = false;

  constructor(endpoint: Endpoint, clock: Clock, first: FailedCall) {
    this.#endpoint = endpoint;
    this.#clock = clock;
    this.#since = clock.now();
    this.#latest = first.error;
    this.#soleCaller = first.caller;
    this.recordFailure(first);
  }

  get isForgotten(): boolean {
    return this.waitingTurns + this.probesInFlight === 0 && this.#clock.now() > this.#probeAt + forgetAfterMs;
  }

  affects(model: string): boolean {
    return this.#models.get(model) !== "working";
  }

  isSoleCaller(caller: object): boolean {
    return this.#soleCaller === caller;
  }

  recordFailure({ error, model, caller, wasProbe, wasSilent }: FailedCall): void {
    const { retryAfterMs = 0 } = error;
    const wasLasting = this.isLasting;
    this.#latest = error;
    this.#models.set(model, "failing");
    this.#failures++;
    if (wasProbe) this.#failedRounds++;
    if (caller !== this.#soleCaller || retryAfterMs >= shortRetryAfterMs) this.#soleCaller = undefined;
    this.isOpen ||=
      wasSilent || retryAfterMs >= shortRetryAfterMs || (!this.#soleCaller && this.#failures >= failuresToOpen);
    this.isLasting ||= this.#failedRounds >= roundsToLast || retryAfterMs > longRetryAfterMs;
    this.#putOffProbe(Math.min(retryAfterMs, longestRetryAfterMs));
    // The turns wait in another way once an outage is lasting, so each has to begin its wait again.
    if (this.isLasting && !wasLasting) this.#wakeAll();
  }

  /** An answer from a model that has been failing ends the outage. An answer from another model exempts that model. */
  recordAnswer(model: string, isSuccess: boolean): void {
    const state = this.#models.get(model);
    if (state === "failing") {
      this.hasEnded = true;
      if (isSuccess) this.recoveredModel = model;
    } else if (state === "working" || !isSuccess) return;
    this.#models.set(model, "working");
    this.#wakeAll();
  }

  /** Whether a call to `model` may go out as a probe now. If so, the next probe is scheduled. */
  takeProbe(model: string): boolean {
    if (this.#models.has(model)) {
      if (!this.#isProbeDue && this.#clock.now() < this.#probeAt) return false;
      this.#putOffProbe(0);
    } else this.#models.set(model, "probed");
    return true;
  }

  /** Calls `wake` when it is this turn's time to probe, or the state has changed. Returns the function that stops waiting. */
  subscribe(wake: () => void): () => void {
    this.#waiters.add(wake);
    if (!this.#cancelProbeTimer) this.#startProbeTimer(this.#probeAt - this.#clock.now());
    return () => {
      this.#waiters.delete(wake);
      if (this.#waiters.size === 0) this.#stopProbeTimer();
    };
  }

  /** Whether to warn of the outage now. It is true once only, so that a thousand waiting turns give one warning. */
  announce(): boolean {
    if (this.#isAnnounced || !this.#isConfirmed) return false;
    this.#isAnnounced = true;
    return true;
  }

  /** The error for a request that made no call. It leaves out the provider's message, which answered another request. */
  toError(): TroupeError {
    const { code, status, message } = this.#latest;
    const cause = code === "connection" ? message : `Its latest answer was ${status ?? "an error"}.`;
    const retryAfterMs = Math.max(this.#probeAt - this.#clock.now(), 0) || undefined;
    return new TroupeError(code, `${this.#endpoint.label} is unavailable. ${cause}`, {
      status,
      retryable: true,
      retryAfterMs,
    });
  }

  toStatus(): Outage | undefined {
    if (!this.#isConfirmed) return undefined;
    const { code, status } = this.#latest;
    const provider = this.#endpoint.providerName;
    return {
      provider,
      code,
      ...(status && { status }),
      since: this.#since,
      retryAt: this.#probeAt,
      waiting: this.waitingTurns,
    };
  }

  /** One or two failed calls happen all the time, and are not worth reporting. */
  get #isConfirmed(): boolean {
    return this.isOpen || this.isLasting;
  }

  /** Probes thin out as the outage goes on, so that recovery is noticed within half the time that it has lasted. */
  #probeGapMs(): number {
    return Math.min(Math.max((this.#clock.now() - this.#since) / 2, shortestProbeGapMs), longestProbeGapMs);
  }

  #putOffProbe(atLeastMs: number): void {
    const now = this.#clock.now();
    this.#probeAt = Math.max(this.#probeAt, Math.ceil(now + Math.max(atLeastMs, this.#probeGapMs())));
    this.#isProbeDue = false;
    this.#startProbeTimer(this.#probeAt - now);
  }

  #startProbeTimer(ms: number): void {
    this.#stopProbeTimer();
    if (this.#waiters.size === 0) return;
    this.#cancelProbeTimer = this.#clock.after(Math.max(ms, 0), () => {
      this.#isProbeDue = true;
      const [first] = this.#waiters;
      first?.();
      // The turn that was woken may find another provider and never probe this one.
      this.#startProbeTimer(this.#probeGapMs());
    });
  }

  #stopProbeTimer(): void {
    this.#cancelProbeTimer?.();
    this.#cancelProbeTimer = undefined;
  }

  #wakeAll(): void {
    for (const wake of [...this.#waiters]) wake();
  }
}
