import { type TelemetryEvents, TroupeError } from "@troupe/core";
import type { Call } from "../call.ts";
import { sse, sseEvent } from "../sse.ts";
import { nativeEvents } from "./answers.ts";

const maxUnreadChars = 8 * 1024 * 1024;

/** The caller's telemetry. Nothing waits for its reader, so one that falls behind is told so and let go. */
export function openFeed(call: Call, names: readonly (keyof TelemetryEvents)[]): Response {
  // The first bytes tell the client that from now on it misses nothing.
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
