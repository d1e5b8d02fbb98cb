import { TroupeError } from "@troupe/core";
import { ProbeSchedule } from "./probe-schedule.ts";
import type { ProviderOutage } from "./provider-outage.ts";

const failuresToOpen = 3;
/** The first failure and two failed probes: as many tries as an `ask` makes by default. */
const failedProbesToLast = 2;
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
  /** Identifies the turn that made the call. */
  caller: object;
  wasProbe: boolean;
  /** Whether the call was given up because the provider sent nothing. */
  wasSilent: boolean;
}

/** One model's part of a provider's outage, from its first failed call until it answers again. */
export class ModelOutage {
  /** Whether the circuit breaker is open. If so, the outage also holds back turns that have not failed yet. */
  isOpen = false;
  /** Whether the outage is more than a hiccup, so that callers should not queue behind the turns that wait for it. */
  isLasting = false;
  /** How the model's answer ended the outage. A rejection of the request also shows that the model is back. */
  endedBy: "success" | "rejection" | undefined;
  latestError: TroupeError;
  probesInFlight = 0;
  /** The turns that are waiting for this outage to end, or backing off from it. */
  waitingTurns = 0;
  /** Set while every failure is one turn's, which may mean that its request is at fault and not the provider. */
  soleCaller: object | undefined;
  readonly probes: ProbeSchedule;

  readonly #provider: ProviderOutage;
  #failures = 0;
  #failedProbes = 0;

  constructor(provider: ProviderOutage, error: TroupeError, firstCaller?: object) {
    this.#provider = provider;
    this.probes = new ProbeSchedule(provider.clock);
    this.latestError = error;
    this.soleCaller = firstCaller;
  }

  /** Whether the outage has ended or been forgotten. */
  get isOver(): boolean {
    if (this.endedBy) return true;
    const isWatched = this.waitingTurns + this.probesInFlight > 0;
    return !isWatched && this.#provider.clock.now() > this.probes.nextAt + forgetAfterMs;
  }

  /** One or two failed calls happen all the time, and are not worth reporting. */
  get isConfirmed(): boolean {
    return this.isOpen || this.isLasting;
  }

  recordFailure({ error, caller, wasProbe, wasSilent }: FailedCall): void {
    const { retryAfterMs = 0 } = error;
    const asksToWait = retryAfterMs >= shortRetryAfterMs;
    const wasLasting = this.isLasting;
    this.latestError = error;
    this.#failures++;
    if (wasProbe) this.#failedProbes++;
    if (caller !== this.soleCaller || asksToWait) this.soleCaller = undefined;
    this.isOpen ||= wasSilent || asksToWait || (!this.soleCaller && this.#failures >= failuresToOpen);
    this.isLasting ||= this.#failedProbes >= failedProbesToLast || retryAfterMs > longRetryAfterMs;
    this.probes.postpone(Math.min(retryAfterMs, longestRetryAfterMs));
    // The turns wait in another way once an outage is lasting, so each has to begin its wait again.
    if (this.isLasting && !wasLasting) this.probes.wakeAll();
  }

  end(answer: "success" | "rejection"): void {
    this.endedBy ??= answer;
    this.probes.wakeAll();
  }

  /** Whether to warn of the outage now. It is true once for a provider, so that a thousand waiting turns give one warning. */
  announce(): boolean {
    if (this.#provider.hasWarned || !this.isConfirmed) return false;
    this.#provider.hasWarned = true;
    return true;
  }

  /** The error for a request that made no call. It leaves out the provider's message, which answered another request. */
  toError(): TroupeError {
    const { label, clock } = this.#provider;
    const { code, status, message } = this.latestError;
    const cause = code === "connection" ? message : `Its latest answer was ${status ?? "an error"}.`;
    const retryAfterMs = Math.max(this.probes.nextAt - clock.now(), 0) || undefined;
    return new TroupeError(code, `${label} is unavailable. ${cause}`, { status, retryable: true, retryAfterMs });
  }
}
