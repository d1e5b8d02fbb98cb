import { Transform, type TransformCallback } from "node:stream";
import { z } from "zod";

export type RequestId = string | number;

/**
 * Passes on the lines of newline-delimited JSON-RPC, except those of more than `maxBytes`. Such a line is read to its end
 * without being kept, and `onTooLarge` gets its `id`, so that the caller can answer it and go on.
 */
export class MessageLimit extends Transform {
  readonly #maxBytes: number;
  readonly #onTooLarge: (id: RequestId | undefined) => void;
  readonly #parts: Buffer[] = [];
  #size = 0;
  #tooLarge: IdScanner | undefined;

  constructor(maxBytes: number, onTooLarge: (id: RequestId | undefined) => void) {
    super();
    this.#maxBytes = maxBytes;
    this.#onTooLarge = onTooLarge;
  }

  override _transform(chunk: Buffer, _encoding: string, done: TransformCallback): void {
    for (let start = 0; start < chunk.length; ) {
      const newline = chunk.indexOf("\n", start);
      const end = newline < 0 ? chunk.length : newline + 1;
      this.#add(chunk.subarray(start, end));
      if (newline >= 0) this.#endLine();
      start = end;
    }
    done();
  }

  #add(part: Buffer): void {
    this.#parts.push(part);
    this.#size += part.length;
    if (this.#size <= this.#maxBytes) return;
    this.#tooLarge ??= new IdScanner();
    for (const kept of this.#parts.splice(0)) this.#tooLarge.read(kept);
  }

  #endLine(): void {
    if (this.#tooLarge) this.#onTooLarge(this.#tooLarge.id);
    for (const part of this.#parts.splice(0)) this.push(part);
    this.#size = 0;
    this.#tooLarge = undefined;
  }
}

const [quote, backslash, openBrace, closeBrace, openBracket, closeBracket] = Buffer.from('"\\{}[]');
const maxEnvelopeBytes = 4096;
const requestSchema = z.object({ id: z.union([z.string(), z.number()]), method: z.string() });

/** Finds a request's `id`, which may come after the large `params`. It keeps the message with its inner values emptied. */
class IdScanner {
  readonly #envelope: number[] = [];
  #depth = 0;
  #isInString = false;
  #isEscaped = false;

  get id(): RequestId | undefined {
    try {
      return requestSchema.parse(JSON.parse(Buffer.from(this.#envelope).toString())).id;
    } catch {
      return undefined;
    }
  }

  read(bytes: Buffer): void {
    for (const byte of bytes) {
      const depthBefore = this.#depth;
      if (this.#isEscaped) this.#isEscaped = false;
      else if (byte === quote) this.#isInString = !this.#isInString;
      else if (this.#isInString) this.#isEscaped = byte === backslash;
      else if (byte === openBrace || byte === openBracket) this.#depth++;
      else if (byte === closeBrace || byte === closeBracket) this.#depth--;
      if (Math.min(depthBefore, this.#depth) <= 1 && this.#envelope.length < maxEnvelopeBytes)
        this.#envelope.push(byte);
    }
  }
}
