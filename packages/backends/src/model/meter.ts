import { addCost, addUsage, type Clock, type Cost, free, noUsage, type Usage } from "@troupe/core";
import type { Decoder } from "../dialects/dialect.ts";
import type { Pricer } from "../price.ts";

export interface Spent {
  usage: Usage;
  cost: Cost | null;
}

/** What one model call has used. It can be read in mid-stream, when a cancel leaves no time for more. */
export class Meter {
  /** The response that is being read. */
  decoder: Decoder | undefined;
  readonly #price: Pricer;
  readonly #clock: Clock;

  constructor(price: Pricer, clock: Clock) {
    this.#price = price;
    this.#clock = clock;
  }

  /** Nothing, if the provider has reported nothing. */
  read(): Spent | undefined {
    const charges = this.decoder?.charges() ?? [];
    if (charges.length === 0) return undefined;
    const now = this.#clock.now();
    return charges.reduce<Spent>(
      ({ usage, cost }, charge) => ({ usage: addUsage(usage, charge), cost: addCost(cost, this.#price(charge, now)) }),
      { usage: noUsage, cost: free },
    );
  }
}
