import { Fifo } from "./fifo.ts";

interface Lane<Item> {
  tenant: string | undefined;
  items: Fifo<Item>;
}

/**
 * A queue of distinct items that serves the tenants in turn, and each tenant's items in order of arrival. Items without a
 * tenant count as one more tenant's, so without tenants it is an ordinary queue. `push`, `shift` and `delete` take constant time.
 */
export class RoundRobin<Item> {
  #size = 0;
  readonly #lanes = new Map<string | undefined, Lane<Item>>();
  /** The lanes that have items. The first is served next. */
  readonly #order = new Fifo<Lane<Item>>();
  /** This lane is kept while it is empty, so that a program without tenants allocates no lane for each item. */
  readonly #withoutTenant: Lane<Item> = { tenant: undefined, items: new Fifo() };

  get size(): number {
    return this.#size;
  }

  push(tenant: string | undefined, item: Item): void {
    let lane = this.#laneOf(tenant);
    if (!lane) {
      lane = { tenant, items: new Fifo() };
      this.#lanes.set(tenant, lane);
    }
    if (lane.items.size === 0) this.#order.push(lane);
    lane.items.push(item);
    this.#size++;
  }

  shift(): Item | undefined {
    const lane = this.#order.shift();
    if (!lane) return undefined;
    const item = lane.items.shift();
    this.#size--;
    if (lane.items.size > 0) this.#order.push(lane);
    else this.#lanes.delete(lane.tenant);
    return item;
  }

  /** Removes the oldest item of a tenant who is over its share. By default that means at least the average number of items. */
  shiftFromLarge(isOverShare?: (tenant: string | undefined) => boolean): Item | undefined {
    for (let left = this.#order.size; left > 0; left--) {
      const lane = this.#order.first;
      const item = lane?.items.first;
      if (!lane || item === undefined) break;
      if (isOverShare ? isOverShare(lane.tenant) : lane.items.size * this.#order.size >= this.#size) {
        // The lane stays first, so that the next call does not have to pass the small lanes again.
        this.delete(lane.tenant, item);
        return item;
      }
      this.#order.shift();
      this.#order.push(lane);
    }
    return undefined;
  }

  delete(tenant: string | undefined, item: Item): boolean {
    const lane = this.#laneOf(tenant);
    if (!lane?.items.delete(item)) return false;
    this.#size--;
    if (lane.items.size > 0) return true;
    this.#order.delete(lane);
    this.#lanes.delete(tenant);
    return true;
  }

  #laneOf(tenant: string | undefined): Lane<Item> | undefined {
    return tenant === undefined ? this.#withoutTenant : this.#lanes.get(tenant);
  }
}
