import { TroupeError } from "../values/error.ts";

/** The queue grows only while the store is slow to answer. */
const maxWaiting = 100_000;

/** Keeps the calls to one ensemble in the order in which they were made, while some of them wait for reads from the store. */
export class CallQueue {
  #size = 0;
  #last: Promise<void> | undefined;

  /** Resolves when the calls so far have taken their step. Nothing if none is waiting. */
  get idle(): Promise<void> | undefined {
    return this.#size > 0 ? this.#last : undefined;
  }

  /** Waits for the earlier calls. Returns the function that lets the next call go. */
  async enter(): Promise<() => void> {
    if (this.#size >= maxWaiting) {
      throw new TroupeError("overloaded", `${maxWaiting} calls are waiting for the store. Try again later.`);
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
