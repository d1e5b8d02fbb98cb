/** One server-sent event. JSON has no raw line breaks, so the data cannot start another. */
export function sseEvent(data: unknown, name?: string): string {
  return `${name === undefined ? "" : `event: ${name}\n`}data: ${JSON.stringify(data)}\n\n`;
}

export const sse = { contentType: "text/event-stream", keepAlive: ": keep-alive\n\n" } as const;
