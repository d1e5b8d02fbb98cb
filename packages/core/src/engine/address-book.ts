import { type AddressRange, everyAddress, isIn, partsOf, rangeOf } from "../values/address.ts";

/** Values by address, which can be counted and paged without going through them all. */
export class AddressBook<Value> {
  readonly #values = new Map<string, Value>();
  /** The number of values of each tenant, keyed by the first address of the tenant's range. */
  readonly #counts = new Map<string, number>();
  #sorted: string[] | undefined;

  get size(): number {
    return this.#values.size;
  }

  get(address: string): Value | undefined {
    return this.#values.get(address);
  }

  values(): Iterable<Value> {
    return this.#values.values();
  }

  set(address: string, value: Value): void {
    if (!this.#values.has(address)) this.#changed(address, 1);
    this.#values.set(address, value);
  }

  delete(address: string): void {
    if (this.#values.delete(address)) this.#changed(address, -1);
  }

  /** `range` must be every address, or all the addresses of one tenant. */
  count(range: AddressRange): number {
    return range === everyAddress ? this.size : (this.#counts.get(range.from) ?? 0);
  }

  firstIn(range: AddressRange, limit: number): string[] {
    this.#sorted ??= [...this.#values.keys()].sort();
    let [low, high] = [0, this.#sorted.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#sorted[middle] ?? "") < range.from) low = middle + 1;
      else high = middle;
    }
    return this.#sorted.slice(low, low + limit).filter((address) => isIn(range, address));
  }

  #changed(address: string, by: 1 | -1): void {
    const { from } = rangeOf(partsOf(address).tenant);
    const count = (this.#counts.get(from) ?? 0) + by;
    if (count > 0) this.#counts.set(from, count);
    else this.#counts.delete(from);
    this.#sorted = undefined;
  }
}
