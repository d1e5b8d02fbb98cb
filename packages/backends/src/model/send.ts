import { TroupeError, type Turn } from "@troupe/core";
import type { Decoder } from "../dialects/dialect.ts";
import type { HttpClient } from "../http/client.ts";
import type { Retries } from "../outage/retries.ts";
import { exchange, type Failure, type Outgoing } from "./exchange.ts";
import { defaultIdleTimeoutMs, IdleWatchdog } from "./idle-watchdog.ts";
import type { Target } from "./target.ts";

export interface SendContext {
  turn: Turn;
  target: Target;
  client: HttpClient;
}

/** Sends the HTTP calls of one try: within the provider's limits, with a current key, and with a limit on silence. */
export class Sender {
  /** Whether the latest call was given up because the provider fell silent. */
  wasSilent = false;
  readonly #context: SendContext;
  readonly #retries: Retries;
  readonly #turnMs: number;

  constructor(context: SendContext, retries: Retries, turnMs: number) {
    this.#context = context;
    this.#retries = retries;
    this.#turnMs = turnMs;
  }

  /** Throws only when the turn is aborted. */
  readonly send = async (request: Outgoing, decoder: Decoder): Promise<Failure | undefined> => {
    const { turn, target } = this.#context;
    const { limiter } = target.endpoint;
    if (!limiter) return this.#sendNow(request, decoder);
    const enter = () => limiter(turn.signal);
    const leave = await (turn.timer ? turn.timer.pause(enter) : enter());
    try {
      const error = this.#retries.afterQueueing();
      return error ? { error } : await this.#sendNow(request, decoder);
    } finally {
      leave();
    }
  };

  async #sendNow({ url, body, headers }: Outgoing, decoder: Decoder): Promise<Failure | undefined> {
    const { turn, target, client } = this.#context;
    const { endpoint, options } = target;
    const { idleTimeoutMs = defaultIdleTimeoutMs, fetch } = options;
    const authorization = await endpoint
      .authorize(turn.signal)
      .catch((thrown) => TroupeError.from(thrown, "auth", "There is no key"));
    turn.signal.throwIfAborted();
    if (authorization instanceof TroupeError) return { error: authorization };

    const watchdog = new IdleWatchdog(turn, {
      idleTimeoutMs,
      share: this.#retries.silentShare,
      turnMs: this.#turnMs,
      onSilence: () => this.#retries.fellSilent(),
    });
    const request = { url, body, headers: { ...headers, ...authorization.headers }, signal: watchdog.signal, fetch };
    try {
      return await exchange(client, endpoint, request, decoder, watchdog, () => turn.clock.now());
    } catch (thrown) {
      if (watchdog.reason === undefined) throw thrown;
      // The whole answer has arrived and the server only failed to close the stream, so the call succeeded.
      if (decoder.state !== "open" && decoder.failure === undefined) return undefined;
      this.wasSilent = true;
      return { error: new TroupeError("connection", `${endpoint.label} ${watchdog.reason}`) };
    } finally {
      watchdog.stop();
      authorization.release();
    }
  }
}
