import { sleep, type TroupeError } from "@troupe/core";
import type { CallContext } from "../model/call.ts";
import { isOutageError, longRetryAfterMs, type ModelOutage } from "./model-outage.ts";
import type { RecoveryWait } from "./recovery-wait.ts";

const defaultRetries = 2;
/** The tries for a call while its provider fails at random, when a valid request can fail many times in a row. */
const retriesWhileFlaky = 20;
const firstBackoffMs = 500;
const longestBackoffMs = 8000;
/** A turn that can wait gives up on a silent call just before its own time runs out, since a timeout would fail it. */
const waitingTurnsShare = 0.9;

/** What follows a failed call: another try, the turn's failure, or the next fallback and, after the last, a wait. */
export type AfterFailure = "retry" | "fail" | "fallBackOrWait";

/** Where a model stands in its member's chain of fallbacks. */
export interface ChainPosition {
  fallbacksLeft: number;
  /** Shared by the whole chain, which waits for whichever provider comes back first. */
  recovery: RecoveryWait;
}

/** Decides, for one step of a turn, when a model call may go out and what follows when it fails. */
export class Retries {
  readonly #context: CallContext;
  readonly #recovery: RecoveryWait;
  /** The part of the turn's time that is kept for the fallbacks. */
  readonly #reservedMs: number;
  #count = 0;
  #latestError: TroupeError | undefined;
  /** The wait before the next call. */
  #backOff: (() => Promise<void>) | undefined;
  /** The state of the breaker when the call in flight went out. */
  #sent: { outage?: ModelOutage; wasOpen?: boolean; isProbe?: boolean } | undefined;

  constructor(context: CallContext, recovery: RecoveryWait) {
    this.#context = context;
    this.#recovery = recovery;
    this.#reservedMs = this.#hasFallback ? (context.turn.timer?.leftMs() ?? 0) * (1 - (this.silentShare ?? 1)) : 0;
  }

  /** The part of the turn's remaining time for which a call may be silent, if anything better can follow it. */
  get silentShare(): number | undefined {
    if (this.#hasFallback) return 1 / ((this.#context.turn.chain?.fallbacksLeft ?? 0) + 1);
    return this.#recovery.isEnabled ? waitingTurnsShare : undefined;
  }

  /** Waits out the backoff and any outage. Returns the error to give up with if no call may be made. */
  async beforeCall(): Promise<{ error: TroupeError; next: AfterFailure } | undefined> {
    const { turn } = this.#context;
    const backOff = this.#backOff;
    this.#backOff = undefined;
    if (backOff) await backOff();
    if (this.#latestError && !turn.chain && this.#recovery.hasRunOut) {
      return { error: this.#recovery.expired(this.#latestError), next: "fail" };
    }
    for (let outage = this.#admit(); outage; outage = this.#admit()) {
      const error = this.#latestError ?? outage.toError();
      this.#recovery.add(outage);
      if (turn.chain) return { error, next: "fallBackOrWait" };
      if (!(await this.#recovery.wait())) return { error: this.#recovery.expired(error), next: "fail" };
    }
    return undefined;
  }

  /** For a call that has queued for the provider's limits: the error to skip it with if the breaker has opened since. */
  afterQueueing(): TroupeError | undefined {
    const outage = this.#sent?.isProbe ? undefined : this.#admit();
    return outage?.toError();
  }

  /** A turn that can wait has little time left by now, and must not time out while its call is being aborted. */
  fellSilent(): void {
    const { turn } = this.#context;
    if (this.#recovery.isEnabled && !this.#hasFallback) turn.timer?.restart();
  }

  /** Call when the call has ended in any way, also by an abort. */
  endProbe(): void {
    if (this.#sent?.isProbe && this.#sent.outage) this.#sent.outage.probesInFlight--;
  }

  succeeded(): void {
    const { breakers, target, turn } = this.#context;
    if (this.#latestError) breakers.recordSuccessfulRetry(target, turn.clock);
    this.#recordAnswer("success");
    this.#recovery.reset();
  }

  failed(error: TroupeError, wasSilent: boolean): AfterFailure {
    // The call was skipped, so `beforeCall` deals with the outage.
    if (!this.#sent) return "retry";
    if (!isOutageError(error)) {
      if (this.#sent.isProbe && error.code !== "auth") this.#recordAnswer("rejection");
      return this.#ordinaryRetry(error);
    }

    this.#latestError = error;
    const outage = this.#recordFailure(error, wasSilent);
    if (!this.#recovery.isEnabled) return this.#retriesHere(error, outage) ? "retry" : "fail";

    const { turn, target } = this.#context;
    const ownFailures = this.#recovery.countOwnFailures(target.id, error, outage);
    const isRequestAtFault = ownFailures >= this.#mostOwnFailures;
    if (turn.chain && this.#retriesHere(error, outage)) return "retry";
    if (isRequestAtFault) return "fail";
    this.#recovery.add(outage);
    if (turn.chain) return "fallBackOrWait";

    const { retryAfterMs = backoffMs(ownFailures) } = error;
    // A long retry-after is waited out at the breaker, where the turn gives up its running slot.
    if (retryAfterMs <= longRetryAfterMs) this.#backOff = () => this.#recovery.backOff(retryAfterMs);
    turn.timer?.restart();
    return "retry";
  }

  /**
   * Acts on the decision that was recorded with a failed call, so that a turn that is replayed after a crash takes the
   * same path. Records of 0.1.0 hold no decision. Throws unless the call is to be tried again.
   */
  follow(error: TroupeError, recorded: AfterFailure | undefined): void {
    const next = recorded ?? this.#ordinaryRetry(error);
    if (next === "retry") {
      if (!this.#waitsInPlace(error)) this.#count++;
      return;
    }
    if (next === "fallBackOrWait") this.#recovery.isWorthwhile = true;
    const { retryAfterMs = 0 } = error;
    if (retryAfterMs <= longRetryAfterMs || this.#count >= this.#maxRetries) throw error;
    throw error.with({ message: `${error.message} It asks for a wait of ${Math.ceil(retryAfterMs / 1000)} s.` });
  }

  get #maxRetries(): number {
    return this.#context.target.options.maxRetries ?? defaultRetries;
  }

  /** How often a call may fail while others succeed, before its request is taken to be the cause. */
  get #mostOwnFailures(): number {
    const { breakers, target, turn } = this.#context;
    return Math.max(this.#maxRetries, breakers.isFlaky(target, turn.clock) ? retriesWhileFlaky : 1);
  }

  get #hasFallback(): boolean {
    return !!this.#context.turn.chain?.fallbacksLeft;
  }

  /** A turn that can neither wait nor fall back loses nothing by trying, so it calls whatever the breaker says. */
  get #obeysBreaker(): boolean {
    return this.#hasFallback || this.#recovery.isEnabled;
  }

  /** Whether the failure is waited out under `maxOutageWaitMs`. Such a failure uses up none of `maxRetries`. */
  #waitsInPlace(error: TroupeError): boolean {
    return isOutageError(error) && this.#recovery.isEnabled && !this.#context.turn.chain;
  }

  /** Whether the call gets one of its `maxRetries`. It does not if the breaker would hold that call back. */
  #retriesHere(error: TroupeError, outage: ModelOutage): boolean {
    const isHeldBack = this.#obeysBreaker && (this.#sent?.isProbe || this.#holdsBack(outage, true));
    return !isHeldBack && this.#ordinaryRetry(error) === "retry";
  }

  #ordinaryRetry({ retryable, retryAfterMs }: TroupeError): AfterFailure {
    if (!retryable || this.#count >= this.#maxRetries || (retryAfterMs ?? 0) > longRetryAfterMs) return "fail";
    const ms = retryAfterMs ?? backoffMs(this.#count);
    const isPaused = retryAfterMs !== undefined || this.#recovery.isEnabled;
    const { timer, clock, signal } = this.#context.turn;
    const leftMs = timer?.leftMs() ?? Infinity;
    if (this.#hasFallback && leftMs - (isPaused ? 0 : ms) <= this.#reservedMs) return "fail";
    const wait = () => sleep(clock, ms, signal);
    this.#backOff = isPaused && timer ? () => timer.pause(wait) : wait;
    return "retry";
  }

  /** Lets the call go, as a probe if need be. Otherwise returns the outage that holds it back. */
  #admit(): ModelOutage | undefined {
    const { breakers, target } = this.#context;
    const outage = breakers.outageOf(target);
    const isHeld = outage && this.#obeysBreaker && this.#holdsBack(outage, this.#latestError !== undefined);
    // A probe of a silent provider takes long, so only one turn at a time passes up its fallback to make one.
    const mayProbe = isHeld && (!this.#hasFallback || this.#recovery.has(outage) || outage.probesInFlight === 0);
    const isProbe = mayProbe && outage.probes.take();
    if (isProbe) outage.probesInFlight++;
    this.#sent = isHeld && !isProbe ? undefined : { outage, wasOpen: outage?.isOpen, isProbe };
    return this.#sent ? undefined : outage;
  }

  #holdsBack(outage: ModelOutage, isRetry: boolean): boolean {
    return this.#recovery.has(outage) || (outage.isOpen && !(isRetry && outage.soleCaller === this.#recovery));
  }

  /** A call that went out before the outage began, or before the breaker opened, says nothing about recovery. */
  #recordAnswer(answer: "success" | "rejection"): void {
    const { outage, wasOpen } = this.#sent ?? {};
    if (outage && outage.isOpen === wasOpen) outage.end(answer);
  }

  /** A call that has hung since an outage that is now over does not begin a new one. */
  #recordFailure(error: TroupeError, wasSilent: boolean): ModelOutage {
    const { breakers, target, turn } = this.#context;
    const { outage, isProbe = false } = this.#sent ?? {};
    if (wasSilent && outage?.endedBy) return outage;
    const call = { error, caller: this.#recovery, wasProbe: isProbe, wasSilent };
    return breakers.recordFailure(target, turn.clock, call);
  }
}

function backoffMs(retries: number): number {
  return Math.min(firstBackoffMs * 2 ** retries, longestBackoffMs) * (1 - Math.random() / 2);
}
