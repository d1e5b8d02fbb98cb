import { TroupeError } from "@troupe/core";
import type { Decoder } from "../dialects/dialect.ts";
import type { CallAttempt, CallContext } from "./call.ts";
import { exchange, type Failure, type Outgoing } from "./exchange.ts";
import { IdleWatchdog } from "./idle-watchdog.ts";

/**
 * Makes one HTTP call and reads its response into `decoder`: within the provider's limits, with a current key, and with
 * a limit on silence. Throws only when the turn is aborted.
 */
export async function send(
  context: CallContext,
  attempt: CallAttempt,
  { url, body, headers }: Outgoing,
  decoder: Decoder,
): Promise<Failure | undefined> {
  const { turn, target } = context;
  const { endpoint, options, languageModel } = target;
  const { limiter } = endpoint;
  if (!limiter) return sendNow();
  const enter = () => limiter(turn.signal, turn.tenant);
  const leave = await (turn.timer ? turn.timer.pause(enter) : enter());
  try {
    const error = attempt.retries.afterQueueing();
    return error ? { error } : await sendNow();
  } finally {
    leave();
  }

  async function sendNow(): Promise<Failure | undefined> {
    const authorization = await endpoint
      .authorize(turn.signal)
      .catch((thrown) => TroupeError.from(thrown, "auth", "There is no key"));
    turn.signal.throwIfAborted();
    if (authorization instanceof TroupeError) return { error: authorization };

    const watchdog = new IdleWatchdog(context, attempt);
    const { signal } = watchdog;
    const request = { url, body, headers: { ...headers, ...authorization.headers }, signal, fetch: options.fetch };
    try {
      if (!languageModel) return await exchange(context, request, decoder, watchdog);
      const { exchangeWith } = await import("../ai-sdk/exchange.ts");
      return await exchangeWith(languageModel, context, request, decoder, watchdog);
    } catch (thrown) {
      if (watchdog.reason === undefined) throw thrown;
      // The whole answer has arrived and the server only failed to close the stream, so the call succeeded.
      if (decoder.state !== "open" && decoder.failure === undefined) return undefined;
      attempt.wasSilent = true;
      return { error: new TroupeError("connection", `${endpoint.label} ${watchdog.reason}`) };
    } finally {
      watchdog.stop();
      authorization.release();
    }
  }
}
