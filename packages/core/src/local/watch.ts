import { abortError, onAbort } from "../contracts/giving-up.ts";
import { parseWatchOptions } from "../contracts/request-options.ts";
import { noSuchRequest } from "../conversation/refusals.ts";
import type { Request } from "../conversation/request.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import { eventsOnRecord, eventsSoFar } from "../engine/past-events.ts";
import { findRecord } from "../engine/records.ts";
import { everyAddress } from "../values/address.ts";
import type { Outcome } from "../values/reply.ts";
import { wait } from "./collecting.ts";
import { EventStream, type StreamSink } from "./event-stream.ts";

/** The stream of `watch`. `follow` gets a signal that aborts when the watcher leaves its loop or its own signal aborts. */
export function watchStream(
  token: string,
  options: unknown,
  follow: (sink: StreamSink, signal: AbortSignal) => Promise<Outcome>,
): EventStream {
  return new EventStream(async (sink) => {
    const { signal } = parseWatchOptions(options);
    const subject = `The watch of ${token}`;
    if (signal?.aborted) throw abortError(signal, subject);
    const left = new AbortController();
    sink.onLeave((reason) => left.abort(reason));
    const stopListening = signal && onAbort(signal, () => left.abort(abortError(signal, subject)));
    try {
      sink.end(await follow(sink, left.signal));
    } catch (thrown) {
      throw left.signal.reason ?? thrown;
    } finally {
      stopListening?.();
    }
  });
}

/** Sends a request's events to `sink`, first the past ones and then each new one, and returns the request's outcome. */
export async function watch(
  ensemble: Ensemble,
  token: string,
  sink: StreamSink,
  signal: AbortSignal,
): Promise<Outcome> {
  return ensemble.withRequest(token, (request) =>
    request ? watchOpen(ensemble, request, sink, signal) : watchSettled(ensemble, token, sink, signal),
  );
}

async function watchOpen(
  ensemble: Ensemble,
  request: Request,
  sink: StreamSink,
  signal: AbortSignal,
): Promise<Outcome> {
  // A nested request's events are part of its parent's.
  if (request.parent) throw noSuchRequest(ensemble.name, request.token);
  sink.catchUp(eventsSoFar(request));
  const stopReading = request.addReader((event) => sink.push(event));
  try {
    return await wait(ensemble, request.token, { signal });
  } finally {
    stopReading();
  }
}

async function watchSettled(
  ensemble: Ensemble,
  token: string,
  sink: StreamSink,
  signal: AbortSignal,
): Promise<Outcome> {
  const outcome = await wait(ensemble, token, { signal });
  const record = await findRecord(ensemble, everyAddress, token);
  if (record && record.status !== "pending") sink.catchUp(eventsOnRecord(ensemble.name, record));
  return outcome;
}
