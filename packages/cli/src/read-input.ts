import { usageError } from "./exit-code.ts";

const maxBytes = 32 * 1024 * 1024;

export async function readAll(source: AsyncIterable<Buffer>, what: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of source) {
    size += chunk.length;
    if (size > maxBytes) throw usageError(`${what} is over 32 MB, the limit for a prompt. Send less.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
