import { decodeText } from "@troupe/troupe";
import { usageError } from "./exit-code.ts";

const maxBytes = 32 * 1024 * 1024;
const newline = 0x0a;

const tooLarge = (what: string) => usageError(`${what} is over 32 MB, the limit for a prompt. Send less.`);

export async function readAll(source: AsyncIterable<Buffer>, what: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of source) {
    size += chunk.length;
    if (size > maxBytes) throw tooLarge(what);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Gives each line as soon as it is whole, so that a program can write one and wait for the answer. */
export async function* readLines(source: AsyncIterable<Buffer>, what: string): AsyncGenerator<string> {
  let held: Buffer[] = [];
  let heldBytes = 0;
  let isWide: boolean | undefined;
  let count = 0;

  function* decode(bytes: Buffer): Generator<string> {
    // Blank lines stand in for those already read, so that the error names the right line.
    const text = attempt(bytes) ?? decodeText(Buffer.concat([Buffer.alloc(count, newline), bytes]), what);
    for (const line of text.replace(/(\r\n?|\n)$/, "").split(/\r\n?|\n/)) {
      count++;
      yield line;
    }
  }

  for await (let chunk of source) {
    // In UTF-16 a newline byte need not end a line. Such input is a saved file, and is read whole.
    isWide ??= chunk[0] === 0xff || chunk[0] === 0xfe || chunk.subarray(0, 4).includes(0);
    for (let end = chunk.indexOf(newline); end >= 0 && !isWide; end = chunk.indexOf(newline)) {
      yield* decode(Buffer.concat([...held, chunk.subarray(0, end + 1)]));
      [chunk, held, heldBytes] = [chunk.subarray(end + 1), [], 0];
    }
    held.push(chunk);
    heldBytes += chunk.length;
    if (heldBytes > maxBytes) throw tooLarge(`A line of ${what}`);
  }
  if (heldBytes > 0) yield* decode(Buffer.concat(held));
}

function attempt(bytes: Buffer): string | undefined {
  try {
    return decodeText(bytes, "");
  } catch {
    return undefined;
  }
}
