import { loadDependency, TroupeError } from "@troupe/core";
import type { Dispatcher } from "undici";
import type { Environment } from "../providers/schema.ts";
import { bunFetch, runsOnBun } from "./bun-fetch.ts";
import { proxySettingsIn } from "./proxy.ts";
import { type HttpRequest, type HttpResponse, sendByFetch, sendByUndici } from "./transports.ts";

/** A troupe's pool of HTTP connections. Redirects are never followed, since they would send the key elsewhere. */
export class HttpClient {
  readonly #env: Environment;
  #dispatcher: Promise<Dispatcher> | undefined;
  readonly #closed = new AbortController();

  constructor(env: Environment) {
    this.#env = env;
  }

  async send(request: HttpRequest): Promise<HttpResponse> {
    request.signal.throwIfAborted();
    if (request.fetch) return sendByFetch(request.fetch, request);
    if (!runsOnBun) return sendByUndici(await this.dispatcher(), request);
    this.#closed.signal.throwIfAborted();
    // Bun's pool belongs to the process and cannot be destroyed, so `close` aborts each request instead.
    const signal = AbortSignal.any([request.signal, this.#closed.signal]);
    return sendByFetch((url, init) => bunFetch(this.#env, url, init), { ...request, signal });
  }

  async dispatcher(): Promise<Dispatcher> {
    this.#closed.signal.throwIfAborted();
    this.#dispatcher ??= connect(this.#env);
    return this.#dispatcher;
  }

  async close(): Promise<void> {
    this.#closed.abort(new TroupeError("stopped", "The troupe is closed."));
    const dispatcher = await this.#dispatcher?.catch(() => undefined);
    await dispatcher?.destroy();
  }
}

async function connect(env: Environment): Promise<Dispatcher> {
  const { Agent, EnvHttpProxyAgent } = await loadDependency("undici", import("undici"));
  // undici's timeouts are off, as they would cut a model that thinks for five minutes. `IdleWatchdog` limits a call.
  const noTimeouts = { headersTimeout: 0, bodyTimeout: 0 };
  const proxies = proxySettingsIn(env);
  if (!proxies.httpProxy && !proxies.httpsProxy) return new Agent(noTimeouts);
  return new EnvHttpProxyAgent({ ...noTimeouts, ...proxies });
}
