const fence = '"""';

/** Joins lines into entries: a line may end with a backslash, or open a block with `"""`. */
export class EntryJoiner {
  #lines: string[] = [];
  /** The text before the `"""` that opened the current block. Undefined while no block is open. */
  #head: string | undefined;

  get isOpen(): boolean {
    return this.#head !== undefined || this.#lines.length > 0;
  }

  /** Adds a line. Returns the whole entry if this line completes it. */
  push(line: string): string | undefined {
    const [first = "", ...pasted] = line.split("\n");
    if (pasted.at(-1)?.trim() === fence && (this.#head !== undefined || this.#opens(first))) {
      // A multi-line paste closes a block only with its last line. Any `"""` earlier in the paste is plain text.
      if (this.#head === undefined) this.push(first);
      else this.#lines.push(first);
      this.#lines.push(...pasted.slice(0, -1));
      return this.#take();
    }
    if (this.#head !== undefined) {
      if (line.trim() === fence) return this.#take();
      this.#lines.push(line);
    } else if (pasted.length === 0 && this.#opens(line)) {
      this.#head = line.slice(0, line.indexOf(fence)).trim();
    } else if (continues(line)) {
      this.#lines.push(line.slice(0, -1).trimEnd());
    } else {
      this.#lines.push(line);
      return this.#take();
    }
    return undefined;
  }

  #opens(line: string): boolean {
    return !this.isOpen && /(?<!\S)"""$/.test(line.trimEnd()) && line.split(fence).length === 2;
  }

  #take(): string {
    const entry = [...(this.#head ? [this.#head] : []), ...this.#lines].join("\n");
    this.#head = undefined;
    this.#lines = [];
    return entry;
  }
}

/** Whether a line ends with a continuation backslash. A path such as `C:\temp\` does not count. */
function continues(line: string): boolean {
  return line.endsWith("\\") && !line.slice(line.lastIndexOf(" ") + 1, -1).includes("\\");
}
