import { TroupeError } from "@troupe/core";
import type { Decoder } from "../dialects/dialect.ts";
import { lostConnection, rejection } from "../http/failure.ts";
import { type ProviderError, providerErrorIn } from "../http/provider-error.ts";
import { readEvents, readText } from "../http/read-body.ts";
import type { HttpRequest } from "../http/transports.ts";
import { isWire, objectIn, parseEvent, parseJson } from "../http/wire.ts";
import type { CallContext } from "./call.ts";
import type { IdleWatchdog } from "./idle-watchdog.ts";

export interface Failure {
  error: TroupeError;
  providerError?: ProviderError;
}

/** A request to a model, before the endpoint's headers and key are added. */
export interface Outgoing {
  url: URL;
  body: string;
  /** Extra headers. The endpoint's own headers override them. */
  headers?: Record<string, string>;
}

const longestErrorBody = 1024 * 1024;

/** Makes one HTTP call and reads the response into `decoder`. Throws only when the request's signal aborts. */
export async function exchange(
  { client, target: { endpoint }, turn }: CallContext,
  request: HttpRequest,
  decoder: Decoder,
  watchdog: IdleWatchdog,
): Promise<Failure | undefined> {
  const response = await client.send(request).catch((thrown) => lostConnection(thrown, endpoint));
  request.signal.throwIfAborted();
  if (response instanceof TroupeError) return { error: response };
  watchdog.onBytes();
  response.body.onBytes = watchdog.onBytes;
  const rejected = (payload: unknown, status?: number): Failure => {
    const providerError = providerErrorIn(payload, status);
    return { error: rejection(providerError, endpoint, response, turn.clock.now()), providerError };
  };
  if (response.status >= 300) return rejected(await readText(response.body, longestErrorBody), response.status);

  let done = false;
  let garbled = false;
  let failure: unknown;
  let lost: unknown = "the stream ended with no sign of its end";
  await readEvents(response.body, {
    event(data, name) {
      if (done) return true;
      const event = parseEvent(endpoint.redactor.text(data));
      if (name === "error") failure ??= event ?? data;
      if (isWire(event)) {
        watchdog.onEvent(event, name);
        decoder.event(event, name);
      } else if (data.trim() === "[DONE]") done = true;
      // Data that starts like JSON but does not parse is garbled. Any other text is a keep-alive.
      else if (event === undefined && data.trimStart().startsWith("{")) garbled = true;
      return done || garbled || decoder.state === "closed" || (failure ?? decoder.failure) !== undefined;
    },
    document(text) {
      const body = parseJson(endpoint.redactor.text(text));
      if (body === undefined && !text.startsWith("<")) garbled = true;
      else if (!decoder.whole(objectIn(body))) failure = unexpected(text, body);
    },
  }).catch((thrown) => {
    lost = thrown;
  });
  request.signal.throwIfAborted();

  // The decoder's error wins, since a general error event may come before the event that names a safety stop.
  failure = decoder.failure ?? failure;
  if (failure !== undefined) return rejected(failure);
  if (garbled) return { error: lostConnection("an event was cut short or is not JSON", endpoint, response) };
  if (done || decoder.state !== "open") return undefined;
  return { error: lostConnection(lost, endpoint, response) };
}

function unexpected(text: string, body: unknown): unknown {
  const { error, message, detail } = objectIn(Array.isArray(body) ? body[0] : body);
  if (error ?? message ?? detail) return body;
  return { message: `this is not a model's answer, so check baseUrl and api: ${providerErrorIn(text).message}` };
}
