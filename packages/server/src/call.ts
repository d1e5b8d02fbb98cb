import type { IncomingMessage } from "node:http";
import {
  type PromptInput,
  parseInput,
  type Replicas,
  type RequestOptions,
  replicasOf,
  type StreamEvent,
  TroupeError,
} from "@troupe/core";
import type { HostedTroupe } from "@troupe/troupe";
import type { z } from "zod";
import { rejectEarlyFailure } from "./early-failure.ts";
import { Failure, failureOf, refusal } from "./failure.ts";
import { readJson } from "./http/body.ts";
import { BodyMemory } from "./http/body-memory.ts";
import type { Identity } from "./http/identity.ts";
import { type Chunks, pacedBody } from "./http/streaming.ts";
import type { Settings } from "./options.ts";
import { admit, enforcePolicy } from "./policy/enforce.ts";

export interface StreamFormat {
  contentType: string;
  /** Text to send while the stream is idle. The protocol's clients must ignore this text. */
  keepAlive?: string;
  /** Formats the last chunk if the source throws after the HTTP status has been sent. */
  onError(failure: Failure): string;
  status?: number;
  headers?: Record<string, string>;
}

/** One HTTP request, from its arrival until the last byte of its response. */
export class Call {
  readonly request: Request;
  readonly incoming: IncomingMessage | undefined;
  readonly settings: Settings;
  readonly arrivedAt = performance.now();
  /** The authenticated tenant, or `undefined` for the owner. */
  tenant: string | undefined;
  /** Set if other processes serve the same store, so that the caller's next call may reach one of them. */
  replicas: Replicas | undefined;
  /** The error that ended the call, kept for the log. */
  failure: Failure | undefined;
  isStreaming = false;
  isServerClosing = false;
  /** Set for a call that never ends by itself, such as the event feed. A closing server aborts such calls at once. */
  isEndless = false;

  readonly #controller = new AbortController();
  readonly #ended: (() => void)[] = [];
  #isEnded = false;
  #context: object | undefined;
  #view: HostedTroupe | undefined;
  #restricted: HostedTroupe | undefined;

  constructor(request: Request, incoming: IncomingMessage | undefined, settings: Settings) {
    this.request = request;
    this.incoming = incoming;
    this.settings = settings;
    const leave = () => this.abort(new TroupeError("cancelled", "The client disconnected."));
    if (request.signal.aborted) leave();
    request.signal.addEventListener("abort", leave);
    this.onEnd(() => request.signal.removeEventListener("abort", leave));
  }

  /** Aborts when the client disconnects or stops reading, and when the server stops waiting for this call. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** The context that the `authorize` hook gave this caller. */
  get context(): object | undefined {
    return this.#context;
  }

  /** The troupe as this caller may use it: limited to the caller's tenant, and with the server's policy enforced. */
  get troupe(): HostedTroupe {
    this.#restricted ??= enforcePolicy(this.#admitted(), this.settings, this.signal, this.#context);
    return this.#restricted;
  }

  /** Reads and validates the JSON body, within the size limit. The body can be read only once. */
  async body<Value>(schema: z.ZodType<Value>): Promise<Value> {
    const { maxBodyBytes, maxOpenBodyBytes } = this.settings;
    const memory = new BodyMemory(this.tenant, maxOpenBodyBytes);
    // A body may go on arriving after its call has ended, so it is released only when both are over.
    const reading = readJson(this.request, maxBodyBytes, memory);
    return parseInput(schema, await reading.finally(() => this.onEnd(() => memory.release())), "request");
  }

  /**
   * Like `troupe.stream` with this call's signal, but submits the request immediately. A request that is refused or
   * fails at once therefore rejects here, before the response starts, and gets an HTTP error status.
   */
  async openStream(name: string, prompt: PromptInput, options?: RequestOptions): Promise<AsyncIterable<StreamEvent>> {
    const admitted = await admit(prompt, options, this.settings, this.signal, this.#context);
    const events = this.#admitted().stream(name, admitted.prompt, { ...admitted.options, signal: this.signal });
    this.onEnd(() => void events.return?.());
    return rejectEarlyFailure(events, ["flow_step"]);
  }

  /** Creates a streamed response with keep-alives and back-pressure. The call stays open until the stream ends. */
  stream(chunks: Chunks, { contentType, keepAlive, onError, status, headers }: StreamFormat): Response {
    const unbuffered = { "cache-control": "no-store, no-transform", "x-accel-buffering": "no" };
    const init = { status, headers: { ...headers, ...unbuffered, "content-type": contentType } };
    // Nobody reads the body of a HEAD response, so a stream would keep the call open for ever.
    if (this.request.method === "HEAD") return new Response(null, init);
    this.isStreaming = true;
    const body = pacedBody(chunks, {
      keepAlive,
      keepAliveMs: this.settings.keepAliveMs,
      stallTimeoutMs: this.settings.stallTimeoutMs,
      onError: (thrown) => onError(this.fail(thrown)),
      onLeave: () => {
        this.abort(new TroupeError("cancelled", "The client stopped reading."));
        this.fail(this.signal.reason);
        if (this.incoming?.httpVersionMajor === 1) this.incoming.socket.destroy();
      },
      onEnd: () => this.end(),
    });
    return new Response(body, init);
  }

  /** Records an error for the log, and returns the form of it that the client may see. */
  fail(thrown: unknown): Failure {
    const isOurAbort = this.signal.aborted && thrown instanceof TroupeError && thrown.code === "cancelled";
    const error = isOurAbort ? this.signal.reason.with({ partial: thrown.partial }) : thrown;
    // Whatever a shutdown has stopped, the next server can answer.
    const isCutOff = this.isServerClosing && error instanceof TroupeError && error.code === "stopped";
    this.failure = failureOf(isCutOff ? error.with({ retryable: true }) : error);
    if (!(thrown instanceof TroupeError || thrown instanceof Failure)) this.failure.cause = thrown;
    return this.failure;
  }

  admitTo(troupe: HostedTroupe, { tenant, context }: Identity): void {
    this.#context = context;
    this.tenant = tenant;
    this.replicas = replicasOf(troupe);
    this.#view = tenant === undefined ? troupe : troupe.forTenant(tenant);
  }

  abort(reason: TroupeError): void {
    this.#controller.abort(reason);
  }

  onEnd(callback: () => void): void {
    if (this.#isEnded) callback();
    else this.#ended.push(callback);
  }

  end(): void {
    this.#isEnded = true;
    for (const callback of this.#ended.splice(0)) callback();
  }

  #admitted(): HostedTroupe {
    if (this.#view) return this.#view;
    throw refusal(401, "auth", "A public route has no troupe.");
  }
}
