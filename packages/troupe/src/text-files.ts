// The readers of users' files that the command needs. They are not public API.
export { decodeLines, type Line } from "./files/decode-lines.ts";
export { decodeText } from "./files/decode-text.ts";
export { parseSpec } from "./files/load-config.ts";
