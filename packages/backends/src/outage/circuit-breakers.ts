import type { Clock } from "@troupe/core";
import type { Endpoint } from "../http/endpoint.ts";
import { type FailedCall, ProviderOutage } from "./provider-outage.ts";

/** One circuit breaker for each provider, shared by a troupe's ensembles. A provider that works has no entry. */
export class CircuitBreakers {
  readonly #outages = new Map<string, ProviderOutage>();

  outageAt({ id }: Endpoint): ProviderOutage | undefined {
    const outage = this.#outages.get(id);
    if (!outage?.hasEnded && !outage?.isForgotten) return outage;
    this.#outages.delete(id);
    return undefined;
  }

  recordFailure(endpoint: Endpoint, clock: Clock, call: FailedCall): ProviderOutage {
    const known = this.outageAt(endpoint);
    if (known) {
      known.recordFailure(call);
      return known;
    }
    // An endpoint that is never called again would otherwise keep its entry.
    for (const [id, { hasEnded, isForgotten }] of this.#outages) if (hasEnded || isForgotten) this.#outages.delete(id);
    const outage = new ProviderOutage(endpoint, clock, call);
    this.#outages.set(endpoint.id, outage);
    return outage;
  }
}
