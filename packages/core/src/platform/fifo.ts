interface Link<Item> {
  item: Item;
  before: Link<Item> | undefined;
  after: Link<Item> | undefined;
}

/**
 * A queue of distinct items that can also drop any one of them in constant time. A `Set` will not do:
 * finding its first item takes time in proportion to those deleted before it.
 */
export class Fifo<Item> {
  #size = 0;
  #first: Link<Item> | undefined;
  #last: Link<Item> | undefined;
  /** Most queues only ever lose their first item, so this is made when one is looked for further in. */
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
    // A dead link that has reached the old heap would otherwise keep all later ones alive until a full collection.
    link.after = undefined;
  }
}
