import { messageOf, TroupeError } from "../error.ts";
import type { Telemetry } from "../telemetry.ts";
import { Document, lineageOf } from "./document.ts";
import type { Store, StoreReader, StoreWriter } from "./store.ts";

export interface Saveable {
  save(writer: StoreWriter): void;
  saved?(): void;
  /** It stays marked, and is saved again with the next commit. */
  saveFailed?(error: TroupeError): void;
}

const retryAfterMs = 1000;

/**
 * Saves whatever has been marked as changed, all in one commit, once for each turn of the event loop.
 * Every step of the engine is synchronous, so no commit ever sees half of one.
 */
export class Journal {
  readonly #store: Store;
  readonly #telemetry: Telemetry;
  readonly #changed = new Set<Saveable>();
  /** By document key. They come first in a commit, since the key may be in use again by then. */
  readonly #erasures = new Map<string, ((writer: StoreWriter) => void) | undefined>();
  #next: { done: Promise<void>; resolve(): void; callOff(): void } | undefined;
  #retry: NodeJS.Timeout | undefined;
  /** Why the last commit failed, if it did. */
  #failure: { cause: unknown } | undefined;
  #closed = false;

  constructor(store: Store, telemetry: Telemetry) {
    this.#store = store;
    this.#telemetry = telemetry;
  }

  get isReplicated(): boolean {
    return this.#store.replicated !== undefined;
  }

  mark(changed: Saveable): void {
    this.#changed.add(changed);
    this.#schedule();
  }

  unmark(changed: Saveable): void {
    this.#changed.delete(changed);
  }

  isMarked(changed: Saveable): boolean {
    return this.#changed.has(changed);
  }

  /** Deletes a document and those under it. */
  erase(key: string, alongWith?: (writer: StoreWriter) => void): void {
    this.#erasures.set(key, alongWith);
    this.#schedule();
  }

  read<Value>(reading: (store: StoreReader) => Value): Value {
    if (this.#closed) throw new TroupeError("stopped", "The troupe has been closed. What was open is in the store.");
    try {
      return reading(this.#store);
    } catch (thrown) {
      throw TroupeError.from(thrown, "store_error", "The store could not be read");
    }
  }

  open(key: string): Document {
    return this.read((store) => new Document(key, this.isErased(key) ? [] : store.edits(key)));
  }

  /** Whether the next commit will delete it. */
  isErased(key: string): boolean {
    return this.#erasures.size > 0 && lineageOf(key).some((owner) => this.#erasures.has(owner));
  }

  /** Resolves when the commit of what is marked now has been tried. A failure is for each `Saveable` to act on. */
  committed(): Promise<void> | undefined {
    return this.#next?.done;
  }

  /** Like `committed`, but also waits for a store that passes its commits on. Paid or effectful work goes on only after this. */
  safe(): Promise<void> | undefined {
    if (!this.#store.replicated) return this.committed();
    return Promise.resolve(this.committed()).then(() => this.#store.replicated?.());
  }

  commitNow(): void {
    const next = this.#next;
    this.#next = undefined;
    next?.callOff();
    clearTimeout(this.#retry);
    if (!this.#closed && this.#changed.size + this.#erasures.size > 0) this.#commit([...this.#changed]);
    else this.#failure = undefined;
    next?.resolve();
  }

  /** Safe in the middle of a step, for what depends on nothing that is unsaved. */
  commitAlone(item: Saveable): void {
    try {
      this.#store.write((writer) => item.save(writer));
    } catch (thrown) {
      item.saveFailed?.(TroupeError.from(thrown, "store_error", "The store could not be written"));
      this.mark(item);
    }
  }

  /** Commits, and throws if the store is still behind. */
  catchUp(consequence: string): void {
    this.commitNow();
    if (!this.#failure) return;
    const { cause } = this.#failure;
    const message = `The store could not be written: ${messageOf(cause)}. ${consequence}`;
    throw new TroupeError("store_error", message, { cause, retryable: true });
  }

  close(): void {
    try {
      this.catchUp("The troupe is closed, and its next start goes on from the last commit, as after a crash.");
    } finally {
      this.#closed = true;
      clearTimeout(this.#retry);
      this.#store.close();
    }
  }

  #schedule(): void {
    if (this.#next || this.#closed) return;
    const immediate = setImmediate(() => this.commitNow());
    let resolve = () => {};
    const done = new Promise<void>((settle) => {
      resolve = settle;
    });
    this.#next = { done, resolve, callOff: () => clearImmediate(immediate) };
  }

  #commit(changed: Saveable[]): void {
    try {
      this.#store.write((writer) => {
        for (const [key, alongWith] of this.#erasures) {
          writer.deleteTree(key);
          alongWith?.(writer);
        }
        for (const item of changed) item.save(writer);
      });
    } catch (thrown) {
      this.#failed(changed, thrown);
      return;
    }
    this.#failure = undefined;
    this.#erasures.clear();
    this.#changed.clear();
    for (const item of changed) item.saved?.();
  }

  #failed(changed: Saveable[], cause: unknown): void {
    const message = `The store could not be written: ${messageOf(cause)}. Accepted requests go on, and are saved once it can be.`;
    if (!this.#failure) this.#telemetry.emit("warning", { message });
    this.#failure = { cause };
    const refusal = `The request was not accepted, because the store could not be written: ${messageOf(cause)}.`;
    const error = new TroupeError("store_error", refusal, { cause, retryable: true });
    for (const item of changed) item.saveFailed?.(error);
    this.#retry = setTimeout(() => this.commitNow(), retryAfterMs).unref();
  }
}
