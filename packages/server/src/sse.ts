import { jsonLine } from "./json-line.ts";

/** Formats one server-sent event. The data is a single line, so its content cannot inject another event. */
export function sseEvent(data: unknown, name?: string): string {
  return `${name === undefined ? "" : `event: ${name}\n`}data: ${jsonLine(data)}\n\n`;
}

/** Formats a one-line comment, which clients of server-sent events ignore. */
export const sseComment = (text: string): string => `: ${text.replace(/[\p{Cc}\p{Zl}\p{Zp}]+/gu, " ")}\n\n`;

export const sse = { contentType: "text/event-stream", keepAlive: sseComment("keep-alive") } as const;
