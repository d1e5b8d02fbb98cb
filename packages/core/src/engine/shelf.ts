import type { Clock } from "../clock.ts";
import type { Journal, Saveable } from "../durable/journal.ts";
import type { StoreWriter } from "../durable/store.ts";
import { TroupeError } from "../error.ts";
import { Fifo } from "../fifo.ts";

const maxEntries = 100_000;
/** An entry may hold images, so their number alone bounds nothing. */
const maxChars = 128 * 1024 * 1024;

/** JSON text by key. With a store, memory holds only what is on its way there; without one, the latest entries. */
export class Shelves implements Saveable {
  readonly #journal: Journal | undefined;
  readonly #clock: Clock;
  /** `undefined` is a deletion that the store has yet to see. */
  readonly #values = new Map<string, string | undefined>();
  readonly #oldestFirst = new Fifo<string>();
  #chars = 0;
  #failure: TroupeError | undefined;

  constructor(journal: Journal | undefined, clock: Clock) {
    this.#journal = journal;
    this.#clock = clock;
  }

  get(key: string): string | undefined {
    return this.#values.has(key) ? this.#values.get(key) : this.#journal?.read((store) => store.shelved(key));
  }

  async set(key: string, value: string | undefined): Promise<void> {
    if (this.#journal) {
      this.#values.set(key, value);
      this.#journal.mark(this);
      await this.#journal.committed();
      if (this.#failure)
        throw new TroupeError("store_error", "The store could not be written.", {
          cause: this.#failure,
          retryable: true,
        });
      return;
    }
    this.#forget(key);
    if (value === undefined) return;
    this.#values.set(key, value);
    this.#oldestFirst.push(key);
    this.#chars += value.length;
    // What has just been set stays, however large.
    while (this.#oldestFirst.size > maxEntries || (this.#chars > maxChars && this.#oldestFirst.size > 1)) {
      this.#forget(this.#oldestFirst.shift() ?? key);
    }
  }

  #forget(key: string): void {
    this.#chars -= this.#values.get(key)?.length ?? 0;
    this.#values.delete(key);
    this.#oldestFirst.delete(key);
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
