import type { Clock, Outage } from "@troupe/core";
import type { Target } from "../model/target.ts";
import type { FailedCall, ModelOutage } from "./model-outage.ts";
import { ProviderOutage } from "./provider-outage.ts";

const flakyForMs = 5 * 60_000;

/** One circuit breaker for each provider, shared by a troupe's ensembles. A provider that works has no entry. */
export class CircuitBreakers {
  readonly #outages = new Map<string, ProviderOutage>();
  /** By provider: when a call that had failed last succeeded on a later try. */
  readonly #retrySucceededAt = new Map<string, number>();

  outageOf(target: Target): ModelOutage | undefined {
    return this.#outageAt(target)?.outageOf(target.options.model);
  }

  statusOf(target: Target): Outage | undefined {
    return this.#outageAt(target)?.statusFor(target.options.model);
  }

  recordFailure(target: Target, clock: Clock, call: FailedCall): ModelOutage {
    let outage = this.#outageAt(target);
    if (!outage) {
      this.#dropStale(clock);
      outage = new ProviderOutage(target.endpoint, clock);
      this.#outages.set(target.endpoint.id, outage);
    }
    return outage.recordFailure(target.options.model, call);
  }

  recordSuccessfulRetry({ endpoint }: Target, clock: Clock): void {
    this.#retrySucceededAt.set(endpoint.id, clock.now());
  }

  /** Whether the provider has lately failed a request that turned out to be sound. */
  isFlaky({ endpoint }: Target, clock: Clock): boolean {
    return clock.now() - (this.#retrySucceededAt.get(endpoint.id) ?? -Infinity) < flakyForMs;
  }

  #outageAt({ endpoint }: Target): ProviderOutage | undefined {
    const outage = this.#outages.get(endpoint.id);
    if (!outage?.isOver) return outage;
    this.#outages.delete(endpoint.id);
    return undefined;
  }

  /** An endpoint that is never called again would otherwise keep its entries. */
  #dropStale(clock: Clock): void {
    for (const [id, { isOver }] of this.#outages) if (isOver) this.#outages.delete(id);
    for (const [id, at] of this.#retrySucceededAt)
      if (clock.now() - at >= flakyForMs) this.#retrySucceededAt.delete(id);
  }
}
