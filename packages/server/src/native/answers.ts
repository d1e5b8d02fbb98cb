import type { Call, StreamFormat } from "../call.ts";
import { sse, sseEvent } from "../sse.ts";
import { failureEvent } from "../wire.ts";
import { succeedsWithin } from "../within.ts";

export const nativeEvents: StreamFormat = { ...sse, onError: ({ error }) => sseEvent(error, failureEvent) };

/** Streams each value as an event. The values may be promises. */
export function sendEvents(call: Call, values: AsyncIterable<unknown> | Iterable<unknown>): Response {
  async function* encoded() {
    for await (const value of values) yield sseEvent(value);
  }
  return call.stream(encoded(), nativeEvents);
}

/** Sends `work`'s result as JSON or, if slow, as events with keep-alives: proxies time out on a silent response. */
export async function respondWithKeepAlive(call: Call, work: Promise<unknown>): Promise<Response> {
  const takesEvents = call.request.headers.get("accept")?.includes(sse.contentType);
  if (!takesEvents || (await succeedsWithin(call.settings.keepAliveMs, work))) return Response.json(await work);
  return sendEvents(call, [work]);
}
