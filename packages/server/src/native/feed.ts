import { type TelemetryEvents, TroupeError } from "@troupe/core";
import type { Call } from "../call.ts";
import { sse, sseEvent } from "../sse.ts";
import { nativeEvents } from "./answers.ts";

const maxUnreadChars = 8 * 1024 * 1024;

/** Streams the caller's telemetry. Events cannot be paused, so a client that falls far behind gets an error. */
export function openFeed(call: Call, names: readonly (keyof TelemetryEvents)[]): Response {
  // Begin with a keep-alive, which tells the client that its subscription is active.
  let unread: string = sse.keepAlive;
  let failure: unknown;
  let wake = () => {};

  const unsubscribes = names.map((name) =>
    call.troupe.on(name, (event) => {
      if (failure) return;
      if (unread.length <= maxUnreadChars) unread += sseEvent(event, name);
      else stop(new TroupeError("overloaded", "The reader fell too far behind. Read faster, or ask for fewer events."));
      wake();
    }),
  );

  function stop(reason: unknown): void {
    failure ??= reason;
    for (const unsubscribe of unsubscribes) unsubscribe();
    wake();
  }

  async function* chunks() {
    while (unread || !failure) {
      const chunk = unread;
      unread = "";
      if (chunk) yield chunk;
      else await new Promise<void>((resolve) => (wake = resolve));
    }
    throw failure;
  }

  call.isEndless = true;
  call.onEnd(() => stop(call.signal.reason));
  if (call.signal.aborted) stop(call.signal.reason);
  call.signal.addEventListener("abort", () => stop(call.signal.reason));
  return call.stream(chunks(), nativeEvents);
}
