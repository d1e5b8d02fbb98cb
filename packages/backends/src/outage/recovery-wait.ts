import { abortable, sleep, type TroupeError, type Turn } from "@troupe/core";
import type { ModelOptions } from "../model/options.ts";
import type { ModelOutage } from "./model-outage.ts";

const defaultMaxWaitMs = 60 * 60_000;
/** These statuses mean that the provider is busy or down, so `countOwnFailures` never blames the request for them. */
const providerAtFault: ReadonlySet<number | undefined> = new Set([429, 503, 529]);

/** One turn's wait for its providers to come back, and the limits on that wait. */
export class RecoveryWait {
  /** Set when a model in a chain of fallbacks has failed in a way that waiting can cure. */
  isWorthwhile = false;
  readonly #turn: Turn;
  /** The outages that have stopped this turn. */
  readonly #outages = new Set<ModelOutage>();
  /** For each model at an endpoint: the outage in which this turn last failed, and the count from `countOwnFailures`. */
  readonly #ownFailures = new Map<string, { outage: ModelOutage; count: number }>();
  #maxWaitMs: number | undefined;
  #deadline: number | undefined;

  constructor(turn: Turn) {
    this.#turn = turn;
  }

  /** Whether the turn waits at all. If not, an outage fails it after its retries. */
  get isEnabled(): boolean {
    return this.#turn.timer?.waitsForProvider === true && this.#maxWaitMs !== 0;
  }

  get hasRunOut(): boolean {
    return this.#leftMs === 0;
  }

  /** Only the first call counts, so that a member's own options decide for its fallbacks too. */
  configure({ maxRetries, maxOutageWaitMs = defaultMaxWaitMs }: ModelOptions): void {
    this.#maxWaitMs ??= maxRetries === 0 ? 0 : maxOutageWaitMs;
  }

  add(outage: ModelOutage): void {
    this.#outages.add(outage);
    this.#startDeadline();
  }

  has(outage: ModelOutage): boolean {
    return this.#outages.has(outage);
  }

  /**
   * A model call has succeeded, so a later outage starts a new wait. The outages of the chain's other models stay, because
   * the turn would go on with whichever comes back first.
   */
  reset(): void {
    this.#deadline = undefined;
    for (const outage of this.#outages) if (outage.isOver) this.#outages.delete(outage);
    this.#ownFailures.clear();
  }

  /**
   * Counts the failures of this turn that followed another turn's success with the same model. Those suggest that the
   * request itself makes the provider fail, in which case no wait would help.
   */
  countOwnFailures(target: string, error: TroupeError, outage: ModelOutage): number {
    const before = this.#ownFailures.get(target);
    const isOwn = before?.outage.endedBy === "success" && !providerAtFault.has(error.status);
    const count = (before?.count ?? 0) + (isOwn ? 1 : 0);
    this.#ownFailures.set(target, { outage, count });
    return count;
  }

  /** Waits for `ms` after a failed call, or for as much of that as `maxOutageWaitMs` allows. */
  async backOff(ms: number): Promise<void> {
    const { timer, clock, signal } = this.#turn;
    await timer?.pause(() => this.#counted(() => sleep(clock, Math.min(ms, this.#leftMs), signal)));
  }

  /** Waits until another try is worthwhile. Returns false if `maxOutageWaitMs` has run out. */
  async wait(): Promise<boolean> {
    const { timer } = this.#turn;
    if (!timer || this.hasRunOut) return false;
    this.#startDeadline();
    const outages = [...this.#outages];
    const over = outages.filter(({ isOver }) => isOver);
    for (const outage of over) this.#outages.delete(outage);
    const [first] = outages;
    let hasTime = true;
    if (first && over.length === 0) {
      const wait = async () => {
        hasTime = await this.#counted(() => this.#untilWoken(outages));
      };
      const isLasting = outages.every((outage) => outage.isLasting);
      await (isLasting ? timer.pauseForOutage(first.toError(), wait) : timer.pause(wait));
    }
    timer.restart();
    return hasTime;
  }

  /** The error with which the turn fails when its wait has run out. */
  expired(error: TroupeError): TroupeError {
    const waited = inWords(this.#maxWaitMs ?? defaultMaxWaitMs);
    const message = `${error.message} The request waited ${waited}. Raise maxOutageWaitMs to wait longer.`;
    return error.with({ message });
  }

  #startDeadline(): void {
    this.#deadline ??= this.#turn.clock.now() + (this.#maxWaitMs ?? defaultMaxWaitMs);
  }

  get #leftMs(): number {
    return Math.max((this.#deadline ?? Infinity) - this.#turn.clock.now(), 0);
  }

  /** Shows the turn as waiting in `status` during `wait`, and warns of an outage that nobody has been warned of. */
  async #counted<Result>(wait: () => Promise<Result>): Promise<Result> {
    const outages = [...this.#outages];
    for (const outage of outages) {
      outage.waitingTurns++;
      if (!outage.announce()) continue;
      const what = `"${this.#turn.agent}" waits for it, for up to ${inWords(this.#leftMs)} (maxOutageWaitMs).`;
      this.#turn.emit({ type: "warning", message: `${outage.toError().message} ${what}` });
    }
    try {
      return await wait();
    } finally {
      for (const outage of outages) outage.waitingTurns--;
    }
  }

  /** Resolves with true when one of the outages wakes this turn, and with false when the wait has run out. */
  #untilWoken(outages: ModelOutage[]): Promise<boolean> {
    const { clock, signal, tenant } = this.#turn;
    const subscriptions: (() => void)[] = [];
    const unsubscribe = () => {
      for (const cancel of subscriptions.splice(0)) cancel();
    };
    const woken = new Promise<boolean>((resolve) => {
      const wake = (hasTime: boolean) => () => {
        unsubscribe();
        resolve(hasTime);
      };
      subscriptions.push(clock.after(this.#leftMs, wake(false)));
      for (const { probes } of outages) subscriptions.push(probes.subscribe(tenant, wake(true)));
    });
    return abortable(woken, signal).finally(unsubscribe);
  }
}

const inWords = (ms: number) => (ms < 120_000 ? `${Math.ceil(ms / 1000)} s` : `${Math.round(ms / 60_000)} minutes`);
