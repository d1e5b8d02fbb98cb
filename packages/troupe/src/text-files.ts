// How users' files are read, for the command. None of it is public.
export { decodeLines, type Line } from "./files/decode-lines.ts";
export { decodeText } from "./files/decode-text.ts";
export { parseSpec } from "./files/load-config.ts";
