import { Fifo } from "../platform/fifo.ts";

/**
 * Keeps a conversation's requests in order while some of them are queued in the store. A request that is in memory before
 * its turn, because it is new or a call has named it, goes on only after all the earlier ones have been loaded.
 */
export class StoredQueue {
  /** The numbers of the requests that have yet to go on, lowest first. */
  readonly #order = new Fifo<number>();
  /** For each of those numbers: what lets the request go on, once it is in memory. */
  readonly #goOn = new Map<number, (() => void) | undefined>();
  #isAdvancing = false;

  constructor(numbers: readonly number[]) {
    for (const number of numbers) this.#add(number);
  }

  get isEmpty(): boolean {
    return this.#order.size === 0;
  }

  has(number: number): boolean {
    return this.#goOn.has(number);
  }

  /** Calls `goOn` when it is the request's turn. A request that is not in the queue yet joins its end. */
  whenFirst(number: number, goOn: () => void): void {
    if (!this.has(number)) this.#add(number);
    this.#goOn.set(number, goOn);
    this.#advance();
  }

  /** Call when a request has settled, so that the queue does not keep it in memory. */
  delete(number: number): void {
    if (!this.#goOn.delete(number)) return;
    this.#order.delete(number);
    this.#advance();
  }

  #add(number: number): void {
    this.#order.push(number);
    this.#goOn.set(number, undefined);
  }

  /** A request may settle as it goes on, which calls this again. The loop that is running then carries on. */
  #advance(): void {
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    try {
      for (let first = this.#order.first; first !== undefined; first = this.#order.first) {
        const goOn = this.#goOn.get(first);
        if (!goOn) return;
        this.#order.shift();
        this.#goOn.delete(first);
        goOn();
      }
    } finally {
      this.#isAdvancing = false;
    }
  }
}
