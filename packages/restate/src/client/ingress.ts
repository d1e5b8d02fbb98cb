import { randomUUID } from "node:crypto";
import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import { messageOf, sleep, systemClock, TroupeError } from "@troupe/core";
import { atMost } from "@troupe/core/engine-parts";
import { Agent, request } from "undici";
import { type Answer, type Command, serviceNames } from "../protocol.ts";
import { maxBodyBytes, Outbox } from "./outbox.ts";

export interface IngressOptions {
  /** Restate's ingress, such as `http://127.0.0.1:8080`. */
  url: string;
  headers?: Record<string, string>;
  /** How long to go on trying while Restate cannot be reached. Default 30,000. */
  reconnectMs?: number;
}

export const defaultReconnectMs = 30_000;
const retryEveryMs = 250;
const lastWritesMs = 2000;

/** Calls the workers' handlers through Restate. A call that changes something has a key, so repeating it is safe. */
export class Ingress {
  readonly #options: IngressOptions;
  // A wait may last for hours.
  readonly #agent = new Agent({ headersTimeout: 0, bodyTimeout: 0 });
  readonly #calls = new Set<AbortController>();
  readonly #reads = new Set<Promise<unknown>>();
  readonly #writes = new Set<Promise<unknown>>();
  readonly #outbox = new Outbox((key, commands) =>
    this.#write(`${serviceNames.conversation}/${key}/call`, JSON.stringify(commands)),
  );
  #closed: TroupeError | undefined;

  constructor(options: IngressOptions) {
    this.#options = options;
  }

  async command<Value>(key: string, command: Command): Promise<Value> {
    const body = bodyOf(command);
    // A copy, since the caller may change its own while this waits.
    const answer = await this.#outbox.send(key, JSON.parse(body), Buffer.byteLength(body));
    return unwrap(answer as Answer<Value>);
  }

  async read<Result>(path: string, input?: unknown, signal?: AbortSignal): Promise<Result> {
    return this.#tracked(this.#reads, this.#call(path, input === undefined ? undefined : bodyOf(input), {}, signal));
  }

  async write<Result>(path: string, input: unknown): Promise<Result> {
    return this.#write(path, bodyOf(input));
  }

  async close(graceMs = 0): Promise<void> {
    if (graceMs > 0) await atMost(systemClock, graceMs, allDone(this.#reads, this.#writes));
    // A cancel that is on its way, as after Ctrl-C, must get there.
    if (!this.#closed) await atMost(systemClock, lastWritesMs, allDone(this.#writes));
    this.#closed ??= new TroupeError(
      "stopped",
      "The connection has been closed. What was accepted goes on in the cluster.",
    );
    for (const call of this.#calls) call.abort(this.#closed);
    await this.#agent.destroy();
  }

  #write<Result>(path: string, body: string): Promise<Result> {
    return this.#tracked(this.#writes, this.#call(path, body, { "idempotency-key": randomUUID() }));
  }

  #tracked<Result>(calls: Set<Promise<unknown>>, call: Promise<Result>): Promise<Result> {
    calls.add(call);
    return call.finally(() => calls.delete(call));
  }

  async #call<Result>(
    path: string,
    body: string | undefined,
    headers: Record<string, string>,
    given?: AbortSignal,
  ): Promise<Result> {
    const call = new AbortController();
    const abort = () => call.abort(given?.reason);
    this.#calls.add(call);
    given?.addEventListener("abort", abort);
    try {
      if (this.#closed) throw this.#closed;
      given?.throwIfAborted();
      return await this.#untilAnswered(path, body, headers, call.signal);
    } finally {
      this.#calls.delete(call);
      given?.removeEventListener("abort", abort);
    }
  }

  async #untilAnswered<Result>(
    path: string,
    body: string | undefined,
    own: Record<string, string>,
    signal: AbortSignal,
  ): Promise<Result> {
    const { url, headers: given, reconnectMs = defaultReconnectMs } = this.#options;
    const where = new URL(url).origin;
    const headers = { ...given, ...own, ...(body !== undefined && { "content-type": "application/json" }) };
    for (let triesLeft = reconnectMs / retryEveryMs; ; triesLeft--) {
      const reply = await request(`${url.replace(/\/$/, "")}/${path}`, {
        method: "POST",
        headers,
        body,
        signal,
        dispatcher: this.#agent,
      })
        .then(async ({ statusCode, body }) => ({ status: statusCode, text: await body.text() }))
        .catch((cause) => ({ status: undefined, text: messageOf(cause) }));
      signal.throwIfAborted();
      const { status, text } = reply;
      if (status === 200) return text === "" ? JSON.parse("null") : JSON.parse(text);
      if (status !== undefined && status < 500) throw refusal(where, status, text);
      if (triesLeft < 1)
        throw new TroupeError("connection", `Restate at ${where} cannot be reached: ${text.slice(0, 300)}`, { status });
      await sleep(systemClock, retryEveryMs, signal);
    }
  }
}

function bodyOf(input: unknown): string {
  const body = JSON.stringify(input);
  if (Buffer.byteLength(body) <= maxBodyBytes) return body;
  throw new TroupeError("invalid_input", "A cluster takes at most 8 MB in one request. Attach by URL.");
}

export function unwrap<Value>(answer: Answer<Value>): Value {
  if (answer.error) throw TroupeError.fromJSON(answer.error);
  // A call that gives nothing has no `value` on the wire.
  return answer.value as Value;
}

function refusal(where: string, status: number, text: string): TroupeError {
  if (status === 404)
    return new TroupeError(
      "invalid_config",
      `${where} has no Troupe workers. Give Restate's ingress, and start one with: troupe worker --register ADMIN_URL`,
      { status },
    );
  return new TroupeError(
    status === 401 || status === 403 ? "auth" : "provider_error",
    `Restate at ${where} answered ${status}: ${text.slice(0, 300)}`,
    { status },
  );
}

/** One call may lead to the next, so it looks again until there is none. */
async function allDone(...groups: Set<Promise<unknown>>[]): Promise<void> {
  do {
    await Promise.allSettled(groups.flatMap((calls) => [...calls]));
    await nextEventLoopTurn();
  } while (groups.some((calls) => calls.size > 0));
}
