import type { StreamEvent } from "@troupe/core";
import { TroupeError } from "@troupe/core/error";
import type { OpenCall } from "./scope.ts";

/** A generator cannot be left while it waits for an event, so leaving first closes the connection under it. */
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
