interface Reader {
  onChunk(chunk: Buffer): void;
  resolve(): void;
  reject(error: unknown): void;
}

/** A response's bytes, handed to one reader as they arrive. A Node stream in between would add work to every delta. */
export class Body {
  /** Whether the server has sent the whole body. */
  isWhole = false;
  /** Called whenever bytes arrive, before the reader gets them. */
  onBytes: (() => void) | undefined;
  readonly #hangUp: () => void;
  /** Chunks that arrived before `read` was called. */
  readonly #early: Buffer[] = [];
  #reader: Reader | undefined;
  #ending: { error?: unknown } | undefined;

  constructor(hangUp: () => void) {
    this.#hangUp = hangUp;
  }

  /** Resolves at the end or on `cancel`. Rejects if the connection is lost, or with what `onChunk` throws. */
  read(onChunk: (chunk: Buffer) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#reader = { onChunk, resolve, reject };
      for (const chunk of this.#early.splice(0)) this.#deliver(chunk);
      if (this.#ending) this.#release(this.#ending.error);
    });
  }

  /** Stops reading and closes the connection. */
  cancel(error?: unknown): void {
    this.#release(error);
    if (this.#ending) return;
    this.#ending = {};
    this.#hangUp();
  }

  push(chunk: Buffer): void {
    this.onBytes?.();
    if (this.#reader) this.#deliver(chunk);
    else if (!this.#ending) this.#early.push(chunk);
  }

  end(error?: unknown): void {
    if (this.#ending) return;
    this.#ending = { error };
    this.isWhole = error === undefined;
    this.#release(error);
  }

  #deliver(chunk: Buffer): void {
    try {
      this.#reader?.onChunk(chunk);
    } catch (thrown) {
      this.cancel(thrown);
    }
  }

  #release(error: unknown): void {
    if (error === undefined) this.#reader?.resolve();
    else this.#reader?.reject(error);
    this.#reader = undefined;
  }
}
