import { TroupeError } from "@troupe/core";

export const maxOutputLength = 32 * 1024 * 1024;

/** Reads JSON lines. It splits on LF only: readline also splits on CR and on U+2028, which JSON strings may hold. */
export class JsonLines {
  /** The latest line that was not JSON, such as a banner, a log line or a line that was cut short. */
  lastStray = "";
  readonly #onJson: (value: unknown) => void | Promise<void>;
  readonly #onStray: ((line: string) => void) | undefined;
  #unfinished = "";

  constructor(onJson: (value: unknown) => void | Promise<void>, onStray?: (line: string) => void) {
    this.#onJson = onJson;
    this.#onStray = onStray;
  }

  async read(text: string): Promise<void> {
    const lines = text.split("\n");
    lines[0] = this.#unfinished + lines[0];
    if (lines.some(({ length }) => length > maxOutputLength)) {
      throw new TroupeError("provider_error", "The program printed a line of more than 32 MB. Have it print less.");
    }
    this.#unfinished = lines.pop() ?? "";
    for (const line of lines) await this.#take(line);
  }

  /** Reads the last line, which needs no line feed. */
  async end(): Promise<void> {
    await this.#take(this.#unfinished);
  }

  #take(line: string): void | Promise<void> {
    const value = objectIn(line);
    if (value !== undefined) return this.#onJson(value);
    if (!/\S/.test(line)) return;
    this.lastStray = line;
    this.#onStray?.(line);
  }
}

export function objectIn(line: string): unknown {
  try {
    const text = line.trim();
    return text.startsWith("{") ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}
