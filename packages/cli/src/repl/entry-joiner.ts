const fence = '"""';

/** Joins lines into entries: a line may end with a backslash, or open a block with `"""`. */
export class EntryJoiner {
  #lines: string[] = [];
  /** What stood before the `"""` of the open block. */
  #head: string | undefined;

  get isOpen(): boolean {
    return this.#head !== undefined || this.#lines.length > 0;
  }

  /** The entry, if this line completes one. */
  push(line: string): string | undefined {
    if (this.#head !== undefined) {
      if (line.trim() === fence) return this.#take();
      this.#lines.push(line);
    } else if (!this.isOpen && /^[^\n]*?(?<!\S)"""[^\S\n]*$/.test(line) && line.split(fence).length === 2) {
      this.#head = line.slice(0, line.indexOf(fence)).trim();
    } else if (continues(line)) {
      this.#lines.push(line.slice(0, -1).trimEnd());
    } else {
      this.#lines.push(line);
      return this.#take();
    }
    return undefined;
  }

  #take(): string {
    const entry = [...(this.#head ? [this.#head] : []), ...this.#lines].join("\n");
    this.#head = undefined;
    this.#lines = [];
    return entry;
  }
}

/** A last word with other backslashes in it, such as `C:\temp\`, is left alone. */
function continues(line: string): boolean {
  return line.endsWith("\\") && !line.slice(line.lastIndexOf(" ") + 1, -1).includes("\\");
}
