import type { StreamEvent } from "@troupe/core";
import { TroupeError } from "@troupe/core/error";
import type { OpenCall } from "./scope.ts";

/** Wraps `read` so that `return()` first aborts the connection: a generator cannot return while it is awaiting. */
export function remoteStream(
  openCall: () => OpenCall,
  read: (signal: AbortSignal) => AsyncIterable<StreamEvent>,
): AsyncIterableIterator<StreamEvent> {
  const left = new TroupeError("cancelled", "The stream's reader left.");
  let call: OpenCall | undefined;

  async function* run() {
    call = openCall();
    try {
      yield* read(call.signal);
    } catch (thrown) {
      if (thrown !== left) throw thrown;
    } finally {
      call.end();
    }
  }

  const events = run();
  const stream: AsyncIterableIterator<StreamEvent> = {
    [Symbol.asyncIterator]: () => stream,
    next: () => events.next(),
    return() {
      call?.abort(left);
      return events.return();
    },
  };
  return stream;
}
