import { loadDependency, TroupeError } from "@troupe/core";
import type { Dispatcher } from "undici";
import type { Environment } from "../providers/schema.ts";
import { type HttpRequest, type HttpResponse, sendByFetch, sendByUndici } from "./transports.ts";

/** One pool of connections. It never follows a redirect, which would take the key elsewhere. */
export class HttpClient {
  readonly #env: Environment;
  #dispatcher: Promise<Dispatcher> | undefined;
  #closed = false;

  constructor(env: Environment) {
    this.#env = env;
  }

  async send(request: HttpRequest): Promise<HttpResponse> {
    request.signal.throwIfAborted();
    return request.fetch ? sendByFetch(request.fetch, request) : sendByUndici(await this.dispatcher(), request);
  }

  async dispatcher(): Promise<Dispatcher> {
    if (this.#closed) throw new TroupeError("stopped", "The troupe is closed.");
    this.#dispatcher ??= connect(this.#env);
    return this.#dispatcher;
  }

  async close(): Promise<void> {
    this.#closed = true;
    const dispatcher = await this.#dispatcher?.catch(() => undefined);
    await dispatcher?.destroy();
  }
}

async function connect(env: Environment): Promise<Dispatcher> {
  const { Agent, EnvHttpProxyAgent } = await loadDependency("undici", import("undici"));
  // The turn's watchdog bounds a call. undici's own timers would cut a model that thinks for five minutes.
  const patience = { headersTimeout: 0, bodyTimeout: 0 };
  const read = (name: string) => env[name.toLowerCase()] || env[name] || "";
  const proxyIn = (name: string) => {
    const given = read(name);
    const url = !given || given.includes("://") ? given : `http://${given}`;
    if (!url || URL.canParse(url)) return url;
    throw new TroupeError("invalid_config", `${name} is not a URL. Write it as http://host:port, or unset it.`);
  };
  const [httpProxy, httpsProxy] = [proxyIn("HTTP_PROXY"), proxyIn("HTTPS_PROXY")];
  if (!httpProxy && !httpsProxy) return new Agent(patience);
  return new EnvHttpProxyAgent({ ...patience, httpProxy, httpsProxy, noProxy: read("NO_PROXY") });
}
