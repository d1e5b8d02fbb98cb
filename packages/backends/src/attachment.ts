import { isUtf8 } from "node:buffer";
import { type Attachment, TroupeError } from "@troupe/core";

/** An attachment whose `data` is plain base64, and whose type comes from its bytes. */
type InlineAttachment = { type: "image" | "file"; data: string; mediaType: string; filename?: string };
type LinkedAttachment = { type: "image" | "file"; url: string; mediaType?: string; filename?: string };
export type NormalAttachment = InlineAttachment | LinkedAttachment;

const signatures: readonly (readonly [string, RegExp])[] = [
  ["image/png", /^\x89PNG/],
  ["image/jpeg", /^\xff\xd8\xff/],
  ["image/gif", /^GIF8[79]a/],
  ["image/webp", /^RIFF.{4}WEBP/s],
  ["application/pdf", /^%PDF-/],
];

/** Recognises JPEG, PNG, GIF, WebP and PDF by their first bytes. */
export function sniffMediaType(bytes: Uint8Array): string | undefined {
  const head = String.fromCharCode(...bytes.subarray(0, 12));
  return signatures.find(([, signature]) => signature.test(head))?.[0];
}

/**
 * Reads base64, a data URL or an http(s) URL, or throws `invalid_input`.
 * The bytes outrank a declared type, since providers reject a mismatch. Any UTF-8 file is `text/plain`.
 */
export function normalizeAttachment({ type, data, url, mediaType, filename }: Attachment): NormalAttachment {
  const named = filename === undefined ? {} : { filename };
  const source = (data ?? url ?? "").trim();
  const unreadable = (why: string) =>
    new TroupeError("invalid_input", `The attached ${type}${filename ? ` "${filename}"` : ""} ${why}`);

  if (/^https?:\/\//i.test(source) && URL.canParse(source)) {
    return { type, url: source, ...(mediaType && { mediaType }), ...named };
  }
  const dataUrl = /^data:([^,;]*)([^,]*),/i.exec(source);
  if (!dataUrl && data === undefined) {
    throw unreadable("has a url that is not http, https or data. For a local file, give its bytes as data.");
  }
  const payload = source.slice(dataUrl?.[0].length);
  const bytes = dataUrl && !/;base64$/i.test(dataUrl[2] ?? "") ? percentDecoded(payload) : base64Decoded(payload);
  if (!bytes) throw unreadable("is not base64. Give bytes, base64, a data URL or an http(s) URL, not a path.");
  if (bytes.length === 0) throw unreadable("is empty.");

  const sniffed = sniffMediaType(bytes);
  const inline = { data: bytes.toString("base64"), ...named };
  if (sniffed) return { type: sniffed.startsWith("image/") ? "image" : "file", mediaType: sniffed, ...inline };
  if (type === "image") throw unreadable("is not a JPEG, PNG, GIF or WebP image. Convert it to one of those.");
  const declared = mediaType || dataUrl?.[1] || "application/octet-stream";
  if (declared === "application/pdf") throw unreadable("is declared a PDF, but does not begin like one.");
  return { type, mediaType: isUtf8(bytes) && !bytes.includes(0) ? "text/plain" : declared, ...inline };
}

export function urlOf(attachment: NormalAttachment): string {
  return "url" in attachment ? attachment.url : `data:${attachment.mediaType};base64,${attachment.data}`;
}

/** A text file as a passage of the prompt, for models that take no files; `undefined` for anything else. */
export function passageOf(attachment: NormalAttachment): string | undefined {
  if (!("data" in attachment) || attachment.mediaType !== "text/plain") return undefined;
  const name = attachment.filename ? ` name=${JSON.stringify(attachment.filename)}` : "";
  return `<file${name}>\n${Buffer.from(attachment.data, "base64").toString()}\n</file>`;
}

/** The text that replaces an attachment in the history when the model cannot take the attachment. */
export function noteFor({ filename, mediaType }: NormalAttachment): { type: "text"; text: string } {
  return { type: "text", text: `[An attachment that you cannot read was here: ${filename ?? mediaType ?? "a file"}]` };
}

function base64Decoded(text: string): Buffer | undefined {
  return /[^\w+/=\s-]/.test(text) ? undefined : Buffer.from(text, "base64");
}

function percentDecoded(text: string): Buffer {
  const bytewise = Buffer.from(text).toString("latin1");
  const unescaped = bytewise.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  return Buffer.from(unescaped, "latin1");
}
