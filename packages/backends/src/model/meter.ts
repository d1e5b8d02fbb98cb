import type { Clock } from "@troupe/core";
import type { Decoder } from "../dialects/dialect.ts";
import type { Pricer } from "../price.ts";
import { addSpending, nothingSpent, type Spending } from "../spending.ts";

/** Prices the usage of one model call. It can be read in mid-stream, so that a cancelled call is still counted. */
export class Meter {
  decoder: Decoder | undefined;
  readonly #price: Pricer;
  readonly #clock: Clock;

  constructor(price: Pricer, clock: Clock) {
    this.#price = price;
    this.#clock = clock;
  }

  /** Returns `undefined` if the provider has reported no usage. */
  read(): Spending | undefined {
    const charges = this.decoder?.charges() ?? [];
    if (charges.length === 0) return undefined;
    const now = this.#clock.now();
    const priced = charges.map((charge) => ({ usage: charge, cost: this.#price(charge, now) }));
    return priced.reduce<Spending>(addSpending, nothingSpent);
  }
}
