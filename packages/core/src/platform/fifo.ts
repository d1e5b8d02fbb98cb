interface Link<Item> {
  item: Item;
  before: Link<Item> | undefined;
  after: Link<Item> | undefined;
}

/**
 * A queue of distinct items, any of which can be deleted in constant time. A `Set` is too slow for this, because
 * finding its first item takes time in proportion to the number of items deleted before.
 */
export class Fifo<Item> {
  #size = 0;
  #first: Link<Item> | undefined;
  #last: Link<Item> | undefined;
  /** Finds an item's link. Built on the first deletion from the middle, since most queues only remove their first item. */
  #index: Map<Item, Link<Item>> | undefined;

  get size(): number {
    return this.#size;
  }

  get first(): Item | undefined {
    return this.#first?.item;
  }

  push(item: Item): void {
    this.#insert({ item, before: this.#last, after: undefined });
  }

  unshift(item: Item): void {
    this.#insert({ item, before: undefined, after: this.#first });
  }

  shift(): Item | undefined {
    const first = this.#first;
    if (first) this.#remove(first);
    return first?.item;
  }

  delete(item: Item): boolean {
    const link = this.#first && (this.#first.item === item ? this.#first : this.#indexed().get(item));
    if (link) this.#remove(link);
    return link !== undefined;
  }

  toArray(): Item[] {
    const items: Item[] = [];
    for (let link = this.#first; link; link = link.after) items.push(link.item);
    return items;
  }

  #indexed(): Map<Item, Link<Item>> {
    if (this.#index) return this.#index;
    this.#index = new Map();
    for (let link = this.#first; link; link = link.after) this.#index.set(link.item, link);
    return this.#index;
  }

  #insert(link: Link<Item>): void {
    this.#size++;
    this.#index?.set(link.item, link);
    if (link.before) link.before.after = link;
    else this.#first = link;
    if (link.after) link.after.before = link;
    else this.#last = link;
  }

  #remove(link: Link<Item>): void {
    if (--this.#size === 0) this.#index = undefined;
    this.#index?.delete(link.item);
    if (link.before) link.before.after = link.after;
    else this.#first = link.after;
    if (link.after) link.after.before = link.before;
    else this.#last = link.before;
    // A removed link in V8's old generation would otherwise keep all later links alive until a full garbage collection.
    link.after = undefined;
  }
}
