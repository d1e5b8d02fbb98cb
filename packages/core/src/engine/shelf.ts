import type { Clock } from "../clock.ts";
import type { Journal, Saveable } from "../durable/journal.ts";
import type { StoreWriter } from "../durable/store.ts";
import { TroupeError } from "../error.ts";
import { Fifo } from "../fifo.ts";

const maxInMemory = 100_000;

/** JSON text by key. With a store, memory holds only what is on its way there; without one, the latest entries. */
export class Shelves implements Saveable {
  readonly #journal: Journal | undefined;
  readonly #clock: Clock;
  /** `undefined` is a deletion that the store has yet to see. */
  readonly #values = new Map<string, string | undefined>();
  readonly #oldestFirst = new Fifo<string>();
  #failure: TroupeError | undefined;

  constructor(journal: Journal | undefined, clock: Clock) {
    this.#journal = journal;
    this.#clock = clock;
  }

  get(key: string): string | undefined {
    return this.#values.has(key) ? this.#values.get(key) : this.#journal?.read((store) => store.shelved(key));
  }

  async set(key: string, value: string | undefined): Promise<void> {
    this.#values.set(key, value);
    if (this.#journal) {
      this.#journal.mark(this);
      await this.#journal.committed();
      if (this.#failure)
        throw new TroupeError("store_error", "The store could not be written.", {
          cause: this.#failure,
          retryable: true,
        });
      return;
    }
    this.#oldestFirst.delete(key);
    if (value === undefined) this.#values.delete(key);
    else this.#oldestFirst.push(key);
    if (this.#oldestFirst.size > maxInMemory) this.#values.delete(this.#oldestFirst.shift() ?? key);
  }

  save(writer: StoreWriter): void {
    for (const [key, value] of this.#values) writer.shelve(key, value ?? null, this.#clock.now());
  }

  saved(): void {
    this.#values.clear();
    this.#failure = undefined;
  }

  /** Those who set them are told, so they must not turn up later. */
  saveFailed(error: TroupeError): void {
    this.#values.clear();
    this.#failure = error;
  }
}
