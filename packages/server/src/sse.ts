/** One server-sent event. JSON has no raw line breaks, so the data cannot start another. */
export function sseEvent(data: unknown, name?: string): string {
  return `${name === undefined ? "" : `event: ${name}\n`}data: ${JSON.stringify(data)}\n\n`;
}

/** One line, which clients pass over. */
export const sseComment = (text: string): string => `: ${text.replace(/[\r\n]+/g, " ")}\n\n`;

export const sse = { contentType: "text/event-stream", keepAlive: sseComment("keep-alive") } as const;
