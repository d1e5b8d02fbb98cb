import { messageOf, TroupeError } from "@troupe/core/error";
import { onAbort } from "@troupe/core/giving-up";
import { createParser, type EventSourceMessage } from "eventsource-parser";
import { failureEvent } from "../wire.ts";
import { encode, encodeQuery } from "./encode.ts";

export interface ConnectOptions {
  /** The server's bearer token. */
  token?: string | undefined;
  /** Headers for every call. A function is called each time, which suits credentials that expire. */
  headers?: Record<string, string> | (() => Record<string, string> | Promise<Record<string, string>>);
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Called when the connection that `on` uses opens or breaks. Events are missed while it is broken. */
  onConnection?: (state: "open" | "lost", error?: TroupeError) => void;
}

export interface Exchange {
  method: "GET" | "POST" | "DELETE";
  path: string;
  query?: object;
  body?: unknown;
}

const eventStream = "text/event-stream";

/** Sends the client's HTTP requests and reads JSON or server-sent events. Every failure is a `TroupeError`. */
export class Transport {
  readonly #base: string;
  readonly #options: ConnectOptions;

  constructor(url: string | URL, options: ConnectOptions) {
    const parsed = URL.canParse(String(url)) ? new URL(url) : undefined;
    if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password || parsed.search) {
      const expected = "an http(s) URL with no credentials or query, such as http://127.0.0.1:4747";
      throw new TroupeError("invalid_config", `A server's address is ${expected}.`);
    }
    // Check the token here, because fetch's own error for an invalid header would contain the token.
    if (options.token !== undefined && !/^[\x21-\x7e]+$/.test(options.token)) {
      throw new TroupeError("invalid_config", "A bearer token is printable ASCII without spaces, and not empty.");
    }
    this.#base = parsed.origin + parsed.pathname.replace(/\/+$/, "");
    this.#options = options;
  }

  /** Sends a request and returns its result, which arrives as plain JSON or as the only event of a stream. */
  async value<Value>(exchange: Exchange, signal: AbortSignal): Promise<Value> {
    const response = await this.open(exchange, signal);
    if (hasType(response, eventStream)) {
      // Read the stream to its end, because the server treats an earlier disconnect as an undelivered answer.
      let last: { data: Value } | undefined;
      for await (const event of this.events<Value>(response, signal)) last = event;
      if (!last) throw this.cutOff();
      return last.data;
    }
    try {
      return JSON.parse((await response.text()) || "null");
    } catch (thrown) {
      throw signal.aborted ? signal.reason : this.cutOff(thrown);
    }
  }

  /** Sends a request and returns the response. Rejects unless it is a successful response from a Troupe server. */
  async open({ method, path, query = {}, body }: Exchange, signal: AbortSignal): Promise<Response> {
    const search = encodeQuery(query);
    const init = {
      method,
      body: body === undefined ? undefined : encode(body),
      headers: await this.#headers(body !== undefined, signal),
      signal,
    };
    // Call fetch as a plain function: in browsers it throws if it is called as a method of another object.
    const send = this.#options.fetch ?? fetch;
    let response: Response;
    try {
      response = await send(`${this.#base}${path}${search && "?"}${search}`, { ...init, redirect: "manual" });
    } catch (thrown) {
      if (signal.aborted) throw signal.reason;
      const why = messageOf(Object(thrown).cause ?? thrown) || Object(thrown).cause?.code;
      const message = `No answer from the server at ${this.#base} (${why}). Check the address, and that it is running.`;
      throw new TroupeError("connection", message, { cause: thrown });
    }
    const isOurs = response.status === 204 || hasType(response, "application/json") || hasType(response, eventStream);
    if (response.ok && isOurs) return response;
    const failure = await this.#failureIn(response);
    throw signal.aborted ? signal.reason : failure;
  }

  /** Parses server-sent events. Reads the body only as the caller consumes events, which gives back-pressure. */
  async *events<Data>(response: Response, signal: AbortSignal): AsyncGenerator<{ name?: string; data: Data }> {
    const reader = response.body?.getReader();
    if (!reader) return;
    const decoder = new TextDecoder();
    const arrived: EventSourceMessage[] = [];
    const parser = createParser({ onEvent: (event) => arrived.push(event) });
    try {
      for (let read = await reader.read(); !read.done; read = await reader.read()) {
        parser.feed(decoder.decode(read.value, { stream: true }));
        for (const event of arrived.splice(0)) {
          signal.throwIfAborted();
          const data = JSON.parse(event.data);
          if (event.event === failureEvent) throw TroupeError.fromJSON(data);
          yield { name: event.event, data };
        }
      }
    } catch (thrown) {
      throw signal.aborted ? signal.reason : thrown instanceof TroupeError ? thrown : this.cutOff(thrown);
    } finally {
      reader.cancel().catch(() => {});
    }
  }

  cutOff(cause?: unknown): TroupeError {
    const message = `The connection to ${this.#base} broke before the answer was whole. Use an idempotencyKey to try again safely.`;
    return new TroupeError("connection", message, { cause });
  }

  async #headers(hasBody: boolean, signal: AbortSignal): Promise<Headers> {
    const { token, headers: own } = this.#options;
    const given = typeof own === "function" ? await headersFrom(own, signal) : own;
    try {
      const headers = new Headers(given);
      if (token !== undefined) headers.set("authorization", `Bearer ${token}`);
      if (hasBody) headers.set("content-type", "application/json");
      headers.set("accept", `application/json, ${eventStream}`);
      return headers;
    } catch {
      throw new TroupeError("invalid_config", "One of the headers has a name or value that HTTP does not allow.");
    }
  }

  async #failureIn(response: Response): Promise<TroupeError> {
    const { error } = Object(await response.json().catch(() => undefined));
    if (typeof error?.code === "string" && typeof error.retryable === "boolean") return TroupeError.fromJSON(error);
    // The body is not a Troupe error, so the response came from a proxy, other middleware or another server.
    const { status } = response;
    const code =
      ({ 401: "auth", 403: "auth", 413: "invalid_input", 429: "overloaded" } as const)[status] ?? "connection";
    const message = `${this.#base} answered ${status}, and not as a Troupe server does. Check the address and its path.`;
    const retryable = status === 429 || status >= 500;
    const seconds = Number(/^\d{1,9}$/.exec(response.headers.get("retry-after") ?? ""));
    const retryAfterMs = retryable && seconds ? seconds * 1000 : undefined;
    return new TroupeError(code, message, { retryable, retryAfterMs });
  }
}

function headersFrom<Given>(make: () => Given | Promise<Given>, signal: AbortSignal): Promise<Given> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const stopWatching = onAbort(signal, () => reject(signal.reason));
    Promise.resolve()
      .then(make)
      .then(resolve, (thrown) => reject(TroupeError.from(thrown, "auth", "The function for the headers threw")))
      .finally(stopWatching);
  });
}

const hasType = ({ headers }: Response, type: string) => headers.get("content-type")?.startsWith(type) ?? false;
