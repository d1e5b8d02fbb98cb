const firstChunk = 4;
const usualChunk = 16;
const largestChunk = 256;

/** Sizes the reads for one answer, whose rows are of unknown size, so that they stop soon after `maxBytes`. */
export class ChunkedRead {
  #leftBytes: number;
  #largestRow = 0;
  #rowCount = 0;

  constructor(maxBytes: number) {
    this.#leftBytes = maxBytes;
  }

  get isFull(): boolean {
    return this.#leftBytes <= 0;
  }

  /** How many rows to read next. */
  get chunkSize(): number {
    if (this.#largestRow === 0) return this.#leftBytes === Infinity ? Infinity : firstChunk;
    // The more rows have been small, the less likely the next are to be large.
    const most = Math.min(Math.max(this.#rowCount >> 3, usualChunk), largestChunk);
    return Math.min(Math.max(Math.floor(this.#leftBytes / this.#largestRow), 1), most);
  }

  count(rowBytes: number): void {
    this.#leftBytes -= rowBytes;
    this.#rowCount++;
    this.#largestRow = Math.max(this.#largestRow, rowBytes, 1);
  }
}
