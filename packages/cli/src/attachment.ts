import { createReadStream } from "node:fs";
import { basename } from "node:path";
import { sniffMediaType } from "@troupe/backends";
import { messageOf, type Prompt, type PromptPart } from "@troupe/core";
import { decodeText } from "@troupe/troupe/text-files";
import { usageError } from "./exit-code.ts";
import { readAll } from "./read-input.ts";

export const isUrl = (source: string) => /^https?:\/\//i.test(source);

/** Turns a file or URL into a prompt part. A URL is not fetched here: the provider receives the URL itself. */
export async function readAttachment(source: string): Promise<PromptPart> {
  if (isUrl(source)) {
    const isPdf = /\.pdf([?#]|$)/i.test(source);
    return isPdf ? { type: "file", url: source, mediaType: "application/pdf" } : { type: "image", url: source };
  }
  const bytes = await readAll(createReadStream(source), source).catch((thrown) => {
    throw usageError(`Cannot attach ${source}: ${messageOf(thrown)}`);
  });
  if (bytes.length === 0) throw usageError(`Cannot attach ${source}: it is empty.`);

  const filename = basename(source);
  const mediaType = sniffMediaType(bytes);
  if (mediaType) {
    const type = mediaType.startsWith("image/") ? "image" : "file";
    return { type, data: bytes.toString("base64"), mediaType, filename };
  }
  try {
    // Any other file is sent as a text part, because every backend accepts text.
    return { type: "text", text: `File ${filename}:\n${decodeText(bytes, source)}` };
  } catch (thrown) {
    throw usageError(`Cannot attach ${source}: it is not PNG, JPEG, GIF, WebP, PDF or text. ${messageOf(thrown)}`);
  }
}

export function promptWith(text: string, attachments: readonly PromptPart[]): Prompt {
  if (attachments.length === 0) return text;
  return text.trim() === "" ? [...attachments] : [{ type: "text", text }, ...attachments];
}
