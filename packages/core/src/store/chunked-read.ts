const firstChunk = 4;
const largestChunk = 16;

/** Sizes the reads for one answer, whose rows are of unknown size, so that they stop soon after `maxBytes`. */
export class ChunkedRead {
  #leftBytes: number;
  #largestRow = 0;

  constructor(maxBytes: number) {
    this.#leftBytes = maxBytes;
  }

  get isFull(): boolean {
    return this.#leftBytes <= 0;
  }

  /** How many rows to read next. */
  get chunkSize(): number {
    if (this.#largestRow === 0) return this.#leftBytes === Infinity ? Infinity : firstChunk;
    return Math.min(Math.max(Math.floor(this.#leftBytes / this.#largestRow), 1), largestChunk);
  }

  count(rowBytes: number): void {
    this.#leftBytes -= rowBytes;
    this.#largestRow = Math.max(this.#largestRow, rowBytes, 1);
  }
}
