import {
  Client,
  type FetchLike,
  type Tool as ListedTool,
  ProtocolError,
  SdkHttpError,
  StreamableHTTPClientTransport,
} from "@modelcontextprotocol/client";
import { abortable, isPlainObject, messageOf, TroupeError } from "@troupe/core";
import { failure, type ToolOutcome } from "../tool-output.ts";
import { outcomeOfResult } from "./content.ts";
import type { McpServer } from "./server.ts";
import { StdioTransport } from "./stdio-transport.ts";

/** The server has forgotten us, as after a restart, and turned the request away unread. */
export class SessionLost extends Error {
  readonly error: TroupeError;

  constructor(error: TroupeError) {
    super(error.message);
    this.error = error;
  }
}

/** The tool's own timeout applies, through its signal. */
const noTimeout = 2 ** 31 - 1;
const farewellMs = 1000;
const refusalsMs = 5000;

/** One session with a server. Once it has failed it is not used again. */
export class McpConnection {
  usable = true;
  readonly #server: McpServer;
  /** By default the SDK logs to stdout, which may be carrying JSON or MCP itself. */
  readonly #client = new Client({ name: "troupe", version: "0.1.0" }, { logger: {} });
  readonly #transport: StdioTransport | StreamableHTTPClientTransport;
  readonly #ready: Promise<void>;
  readonly #onClosed: () => void;
  #tools: Promise<ListedTool[]> | undefined;
  #calls = 0;
  #checking = false;
  #closing: Promise<void> | undefined;

  constructor(server: McpServer, onClosed: () => void) {
    this.#server = server;
    this.#onClosed = onClosed;
    const { url } = server.options;
    this.#transport = url ? httpTransport(url, server) : new StdioTransport(server);
    this.#client.onclose = () => void this.close();
    this.#client.onerror = () => void this.#checkPulse();
    this.#client.setNotificationHandler("notifications/tools/list_changed", () => {
      this.#tools = undefined;
    });
    this.#ready = this.#client.connect(this.#transport).catch(async (thrown) => {
      await this.close();
      throw this.#explain(thrown);
    });
  }

  async tools(): Promise<ListedTool[]> {
    await this.#ready;
    this.#tools ??= this.#client.listTools(undefined, { cacheMode: "refresh" }).then(
      ({ tools }) => tools,
      (thrown) => {
        this.#tools = undefined;
        throw this.#failed(thrown);
      },
    );
    return this.#tools;
  }

  async call(name: string, input: unknown, signal: AbortSignal): Promise<ToolOutcome> {
    await this.#ready;
    this.#calls++;
    try {
      const params = { name, arguments: isPlainObject(input) ? input : {} };
      const outcome = outcomeOfResult(await this.#client.callTool(params, { signal, timeout: noTimeout }));
      return { ...outcome, output: this.#server.secrets.hideIn(outcome.output) };
    } catch (thrown) {
      signal.throwIfAborted();
      if (thrown instanceof ProtocolError) return failure(this.#clean(thrown.message));
      throw this.#failed(thrown);
    } finally {
      if (--this.#calls === 0 && !this.usable) void this.close();
    }
  }

  close(): Promise<void> {
    this.usable = false;
    this.#closing ??= this.#shutDown().finally(this.#onClosed);
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    const transport = this.#transport;
    if (transport instanceof StreamableHTTPClientTransport) {
      // A courtesy, which a dead server cannot return.
      await abortable(transport.terminateSession(), AbortSignal.timeout(farewellMs)).catch(() => {});
    }
    await transport.close();
  }

  /** Over HTTP a server's death shows only as a broken stream, and its calls would wait out their timeouts. */
  async #checkPulse(): Promise<void> {
    if (!this.#server.options.url || this.#checking || !this.usable) return;
    this.#checking = true;
    try {
      await this.#ready;
      await this.#client.ping();
    } catch (thrown) {
      const alive = thrown instanceof ProtocolError || (thrown instanceof SdkHttpError && thrown.status === 429);
      if (alive) return;
      this.usable = false;
      // A server that answers at all is about to refuse the calls on their way to it, and those can be sent again.
      setTimeout(() => this.close(), thrown instanceof SdkHttpError ? refusalsMs : 0).unref();
    } finally {
      this.#checking = false;
    }
  }

  /** Other conversations' calls may still be well, so the connection closes after the last of them. */
  #failed(thrown: unknown): Error {
    this.usable = false;
    if (this.#calls === 0) void this.close();
    const error = this.#explain(thrown);
    // The protocol says 404, and many servers say 400.
    return error.status === 404 || error.status === 400 ? new SessionLost(error) : error;
  }

  #explain(thrown: unknown): TroupeError {
    if (thrown instanceof TroupeError) return thrown;
    const status = thrown instanceof SdkHttpError ? thrown.status : undefined;
    const { cause } = Object(thrown);
    const lastWords = this.#transport instanceof StdioTransport ? this.#clean(this.#transport.lastWords) : "";
    const reasons = [status && `HTTP ${status}`, messageOf(thrown), cause && messageOf(cause)].filter(Boolean);
    const why = [this.#clean(reasons.join(": ")).slice(0, 500), lastWords.trim().slice(-1000)]
      .filter(Boolean)
      .join(": ");
    const failed = `${this.#server.label} failed: ${why.replace(/\.$/, "")}.`;
    if (status === 401 || status === 403) {
      return new TroupeError("auth", `${failed} Check the key in its headers.`, { status });
    }
    const advice = this.#server.options.url
      ? "Check its url, and that it is running."
      : "Check its command, args and env.";
    return new TroupeError("connection", `${failed} ${advice}`, { status });
  }

  #clean(text: string): string {
    return this.#server.secrets.hide(text);
  }
}

/** A redirect carries the headers, keys included, so it may not leave the origin. Many servers move /mcp to /mcp/. */
function httpTransport(url: string, { options, host }: McpServer): StreamableHTTPClientTransport {
  const send: FetchLike = async (target, init) =>
    fetch(target, Object.assign({ ...init }, { dispatcher: await host.dispatcher?.() }));
  const requestInit = { headers: options.headers };
  return new StreamableHTTPClientTransport(new URL(url), { fetch: send, requestInit, redirectPolicy: "same-origin" });
}
