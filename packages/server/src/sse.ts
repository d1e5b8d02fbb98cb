import { jsonLine } from "./json-line.ts";

/** One server-sent event. Its data is one line, and so cannot start another. */
export function sseEvent(data: unknown, name?: string): string {
  return `${name === undefined ? "" : `event: ${name}\n`}data: ${jsonLine(data)}\n\n`;
}

/** One line, which clients pass over. */
export const sseComment = (text: string): string => `: ${text.replace(/[\p{Cc}\p{Zl}\p{Zp}]+/gu, " ")}\n\n`;

export const sse = { contentType: "text/event-stream", keepAlive: sseComment("keep-alive") } as const;
