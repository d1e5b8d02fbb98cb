// The browser client uses this file too, so it must not import large modules.
import type { Clock } from "../platform/clock.ts";
import { TroupeError } from "../values/error.ts";
import type { WaitOptions } from "./request-options.ts";

/** Requests that share a signal share one listener, because adding thousands of listeners takes quadratic time. */
const watchers = new WeakMap<AbortSignal, { callbacks: Set<() => void>; listener(): void }>();

export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = watchers.get(signal)?.callbacks ?? new Set();
  const listener = watchers.get(signal)?.listener ?? (() => [...callbacks].reverse().map((call) => call()));
  if (callbacks.size === 0) {
    watchers.set(signal, { callbacks, listener });
    signal.addEventListener("abort", listener);
  }
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) signal.removeEventListener("abort", listener);
  };
}

export function abortError({ reason }: AbortSignal, subject: string): TroupeError {
  const timedOut = reason instanceof Error && reason.name === "TimeoutError";
  const message = `${subject} ${timedOut ? "timed out" : "was cancelled"} by its signal.`;
  return new TroupeError(timedOut ? "timeout" : "cancelled", message, { cause: reason });
}

/** Calls `giveUp` when the signal aborts or the time is up. Returns the function that stops watching. */
export function whenGivenUp(
  clock: Clock,
  { signal, timeoutMs }: WaitOptions,
  subject: string,
  giveUp: (error: TroupeError) => void,
): () => void {
  const timeout = () =>
    giveUp(new TroupeError("timeout", `${subject} did not finish within its timeoutMs of ${timeoutMs}.`));
  const stopTimer = timeoutMs === undefined ? undefined : clock.after(timeoutMs, timeout);
  const stopListening = signal && onAbort(signal, () => giveUp(abortError(signal, subject)));
  if (signal?.aborted) queueMicrotask(() => giveUp(abortError(signal, subject)));
  return () => {
    stopTimer?.();
    stopListening?.();
  };
}
