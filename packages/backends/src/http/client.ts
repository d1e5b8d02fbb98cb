import { Readable } from "node:stream";
import { abortable, functionOption, TroupeError } from "@troupe/core";
import type { Dispatcher } from "undici";
import type { Environment } from "../providers/schema.ts";

export type Fetch = (
  url: string,
  init: { method: string; headers: Record<string, string>; body?: string; signal: AbortSignal; redirect: "manual" },
) => Promise<Response>;

export const fetchSchema = functionOption<Fetch>();

export interface HttpRequest {
  url: URL;
  headers: Record<string, string>;
  /** Without one, the request is a GET. */
  body?: string;
  signal: AbortSignal;
  fetch?: Fetch;
}

export interface HttpResponse {
  status: number;
  header(name: string): string | undefined;
  body: Readable;
}

/** One pool of connections. It never follows a redirect, which would take the key elsewhere. */
export class HttpClient {
  readonly #env: Environment;
  #dispatcher: Promise<Dispatcher> | undefined;
  #closed = false;

  constructor(env: Environment) {
    this.#env = env;
  }

  async send({ url, headers, body, signal, fetch }: HttpRequest): Promise<HttpResponse> {
    signal.throwIfAborted();
    const method = body === undefined ? "GET" : "POST";
    if (fetch) {
      const response = await abortable(fetch(url.href, { method, headers, body, signal, redirect: "manual" }), signal);
      return {
        status: response.status,
        header: (name) => response.headers.get(name) ?? undefined,
        // An abort may come before anyone reads it.
        body: Readable.fromWeb(response.body ?? new Blob([]).stream(), { signal }).on("error", () => {}),
      };
    }
    const request = { origin: url.origin, path: url.pathname + url.search, method, headers, body, signal };
    const response = await (await this.dispatcher()).request(request);
    return { status: response.statusCode, header: (name) => response.headers[name]?.toString(), body: response.body };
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
  const { Agent, EnvHttpProxyAgent } = await import("undici");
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
