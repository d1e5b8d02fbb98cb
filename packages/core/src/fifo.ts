interface Link<Item> {
  item: Item;
  before?: Link<Item>;
  after?: Link<Item>;
}

/**
 * A queue of distinct items that can also drop any one of them in constant time. A `Set` will not do:
 * finding its first item takes time in proportion to those deleted before it.
 */
export class Fifo<Item> {
  #links: Map<Item, Link<Item>> | undefined;
  #first: Link<Item> | undefined;
  #last: Link<Item> | undefined;

  get size(): number {
    return this.#links?.size ?? 0;
  }

  push(item: Item): void {
    this.#insert({ item, before: this.#last, after: undefined });
  }

  unshift(item: Item): void {
    this.#insert({ item, before: undefined, after: this.#first });
  }

  shift(): Item | undefined {
    const first = this.#first;
    if (first) this.delete(first.item);
    return first?.item;
  }

  delete(item: Item): boolean {
    const link = this.#links?.get(item);
    if (!link) return false;
    this.#links?.delete(item);
    if (link.before) link.before.after = link.after;
    else this.#first = link.after;
    if (link.after) link.after.before = link.before;
    else this.#last = link.before;
    return true;
  }

  toArray(): Item[] {
    const items: Item[] = [];
    for (let link = this.#first; link; link = link.after) items.push(link.item);
    return items;
  }

  #insert(link: Link<Item>): void {
    this.#links ??= new Map();
    this.#links.set(link.item, link);
    if (link.before) link.before.after = link;
    else this.#first = link;
    if (link.after) link.after.before = link;
    else this.#last = link;
  }
}
