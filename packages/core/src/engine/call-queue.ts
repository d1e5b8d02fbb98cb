import { TroupeError } from "../values/error.ts";

/** Keeps the calls to one ensemble in the order in which they were made, while some of them wait for reads from the store. */
export class CallQueue {
  readonly #maxSize: number;
  #size = 0;
  #last: Promise<void> | undefined;

  /** There is room for all the requests that the ensemble may queue, and for many other calls beside them. */
  constructor(maxQueued: number) {
    this.#maxSize = maxQueued + 100_000;
  }

  /** Resolves when the calls so far have taken their step. Nothing if none is waiting. */
  get pending(): Promise<void> | undefined {
    return this.#size > 0 ? this.#last : undefined;
  }

  /** Waits for the earlier calls. Returns the function that lets the next call go. */
  async enter(): Promise<() => void> {
    if (this.#size >= this.#maxSize) {
      throw new TroupeError("overloaded", `${this.#size} calls are waiting for the store. Try again later.`);
    }
    const before = this.#last;
    let letNextGo = () => {};
    this.#last = new Promise((resolve) => {
      letNextGo = resolve;
    });
    this.#size++;
    await before;
    return () => {
      this.#size--;
      letNextGo();
    };
  }
}
