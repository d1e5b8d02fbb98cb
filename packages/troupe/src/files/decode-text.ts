import { isUtf8 } from "node:buffer";
import { TroupeError } from "@troupe/core";

export const faults = {
  utf32: "this is UTF-32 or binary data.",
  codePage: "this line is not valid UTF-8. The encoding may be a legacy code page, such as Windows-1252.",
  brokenUtf16: "this begins as UTF-16, but is cut short or goes on in another encoding.",
  binary: "this holds NUL bytes, so it is binary data or mixes encodings.",
};

export const refusal = (what: string) => new TroupeError("invalid_input", `${what} Save it as UTF-8.`);

/** Decodes a user's file: UTF-8 or UTF-16, with or without a byte-order mark. A code page is refused, not guessed. */
export function decodeText(bytes: Uint8Array, fileName: string): string {
  const encoding = encodingOf(bytes);
  if (encoding === "utf-32") throw refusal(`${fileName}: ${faults.utf32}`);
  if (encoding === "utf-8" && !isUtf8(bytes)) {
    const undecoded = Buffer.from(bytes).toString("latin1");
    const lines = undecoded.split(/\r\n?|\n/);
    const line = 1 + lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1")));
    throw refusal(`${fileName}:${line}: ${faults.codePage}`);
  }
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw refusal(`${fileName}: ${faults.brokenUtf16}`);
  }
  if (text.includes("\0")) throw refusal(`${fileName}: ${faults.binary}`);
  // Some editors add a byte-order mark to a file that already has one.
  return text.replace(/^\uFEFF+/, "");
}

export function encodingOf(bytes: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" | "utf-32" {
  const head = Buffer.from(bytes.subarray(0, 4)).toString("hex");
  if (/^(fffe0000|0000feff|..000000|000000..)$/.test(head)) return "utf-32";
  if (head.startsWith("fffe")) return "utf-16le";
  if (head.startsWith("feff")) return "utf-16be";
  // Without a byte-order mark, UTF-16 is recognised by the zero byte in each ASCII character.
  const sample = bytes.subarray(0, 512);
  const zerosAt = (parity: number) => sample.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  const [even, odd] = [zerosAt(0), zerosAt(1)];
  if (bytes.length % 2 === 1 || Math.abs(even - odd) <= sample.length / 8) return "utf-8";
  return odd > even ? "utf-16le" : "utf-16be";
}
