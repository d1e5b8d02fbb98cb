import { TroupeError } from "@troupe/core";

export const maxOutputLength = 32 * 1024 * 1024;

export interface LineHandler {
  json(value: unknown): void | Promise<void>;
  /** A banner, a log line, or a line that was cut short. */
  stray(line: string): void;
}

/** Splits on LF alone: readline also splits on CR and U+2028, and JSON may hold the latter as it is. */
export class JsonLines {
  readonly #handler: LineHandler;
  #unfinished = "";

  constructor(handler: LineHandler) {
    this.#handler = handler;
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

  /** The last line needs no line feed. */
  async end(): Promise<void> {
    await this.#take(this.#unfinished);
  }

  #take(line: string): void | Promise<void> {
    const value = objectIn(line);
    if (value !== undefined) return this.#handler.json(value);
    if (/\S/.test(line)) this.#handler.stray(line);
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
