import {
  Client,
  type Tool as ListedTool,
  ProtocolError,
  ProtocolErrorCode,
  SdkError,
  SdkErrorCode,
  SdkHttpError,
  StreamableHTTPClientTransport,
  type VersionNegotiationOptions,
} from "@modelcontextprotocol/client";
import { abortable, isPlainObject, messageOf, TroupeError } from "@troupe/core";
import manifest from "../../../../../package.json" with { type: "json" };
import { objectIn, parseJson, textIn } from "../../http/wire.ts";
import { failure, type ToolOutcome } from "../tool-output.ts";
import { outcomeOfResult } from "./content.ts";
import { httpTransport } from "./http-transport.ts";
import { LenientTransport } from "./lenient-transport.ts";
import type { ListingFault } from "./mend-result.ts";
import type { McpServer } from "./server.ts";
import { StdioTransport } from "./stdio-transport.ts";
import { ToolList } from "./tool-list.ts";

/** The server no longer knows our session, as after its restart, and rejected the request without running it. */
export class SessionLost extends Error {}

/** Turns off the SDK's timeout. The tool's own timeout applies through the call's signal. */
const noTimeout = 2 ** 31 - 1;
const terminateTimeoutMs = 1000;
const refusalsMs = 5000;
const statelessRevision = "2026-07-28";
/** A server of unknown revision gets this much longer for `server/discover` than it took to refuse `initialize`. */
const discoveryMarginMs = 5000;

/** SDK errors for an answer that Troupe cannot use, such as a request for user input. The connection is still good. */
const unusableAnswers = [
  SdkErrorCode.CapabilityNotSupported,
  SdkErrorCode.InputRequiredRoundsExceeded,
  SdkErrorCode.InvalidResult,
  SdkErrorCode.UnsupportedResultType,
];

interface Listeners {
  onFault(fault: ListingFault): void;
  onClosed(): void;
}

/** One connection to an MCP server, in the protocol revision that the server speaks. A failed one is never reused. */
export class McpConnection {
  usable = true;
  readonly #server: McpServer;
  readonly #listeners: Listeners;
  readonly #ready: Promise<ToolList>;
  #client: Client;
  #transport: StdioTransport | StreamableHTTPClientTransport;
  #calls = 0;
  #checking = false;
  #closing: Promise<void> | undefined;

  constructor(server: McpServer, listeners: Listeners) {
    this.#server = server;
    this.#listeners = listeners;
    this.#client = this.#newClient({ mode: "legacy" });
    this.#transport = this.#newTransport();
    this.#ready = this.#negotiate().then(
      () => {
        this.#client.onclose = () => void this.close();
        this.#client.onerror = () => void this.#checkAlive();
        return new ToolList(this.#client);
      },
      async (thrown) => {
        await this.close();
        throw this.#explain(thrown);
      },
    );
  }

  /** What the server says about using its tools. It is known once `tools` has resolved. */
  get instructions(): string {
    return this.#clean(this.#client.getInstructions() ?? "");
  }

  async tools(): Promise<ListedTool[]> {
    const list = await this.#ready;
    return list.current().catch((thrown) => {
      throw this.#failed(thrown);
    });
  }

  async call(name: string, input: unknown, signal: AbortSignal): Promise<ToolOutcome> {
    await this.#ready;
    this.#calls++;
    try {
      const params = { name, arguments: isPlainObject(input) ? input : {} };
      const outcome = outcomeOfResult(await this.#client.callTool(params, { signal, timeout: noTimeout }));
      return { ...outcome, output: this.#server.redactor.json(outcome.output) };
    } catch (thrown) {
      signal.throwIfAborted();
      const answered =
        thrown instanceof ProtocolError || (thrown instanceof SdkError && unusableAnswers.includes(thrown.code));
      if (answered && !refusesRevision(thrown)) return failure(this.#clean(thrown.message));
      throw this.#failed(thrown);
    } finally {
      if (--this.#calls === 0 && !this.usable) void this.close();
    }
  }

  close(): Promise<void> {
    this.usable = false;
    this.#closing ??= this.#shutDown().finally(this.#listeners.onClosed);
    return this.#closing;
  }

  /**
   * Sends `initialize` first, and tries the newer revision only if the server refuses that. The other order would stall
   * or kill the many older servers that ignore an unknown first request or exit on it.
   */
  async #negotiate(): Promise<void> {
    const startedAt = performance.now();
    try {
      await this.#connect();
    } catch (refusal) {
      if (!mayRefuseInitialize(refusal)) throw refusal;
      const isNewer = refusesRevision(refusal);
      const probe = isNewer ? {} : { timeoutMs: performance.now() - startedAt + discoveryMarginMs };
      await this.#transport.close();
      if (this.#closing) throw refusal;
      this.#client = this.#newClient({ mode: { pin: statelessRevision }, probe });
      this.#transport = this.#newTransport();
      await this.#connect().catch((thrown) => {
        throw isNewer ? thrown : refusal;
      });
    }
  }

  #connect(): Promise<void> {
    return this.#client.connect(new LenientTransport(this.#transport, this.#listeners.onFault));
  }

  #newClient(versionNegotiation: VersionNegotiationOptions): Client {
    // By default the SDK logs to stdout, which may be carrying JSON or MCP itself. It warns when it leaves a tool out.
    const warn = (message: unknown) => this.#listeners.onFault({ problem: `has a fault: ${messageOf(message)}` });
    return new Client({ name: "troupe", version: manifest.version }, { logger: { warn }, versionNegotiation });
  }

  #newTransport(): StdioTransport | StreamableHTTPClientTransport {
    const { url } = this.#server.options;
    return url ? httpTransport(url, this.#server) : new StdioTransport(this.#server);
  }

  async #shutDown(): Promise<void> {
    const transport = this.#transport;
    if (transport instanceof StreamableHTTPClientTransport) {
      // Ending the session is optional and a dead server cannot answer, so failure is ignored.
      await abortable(transport.terminateSession(), AbortSignal.timeout(terminateTimeoutMs)).catch(() => {});
    }
    await transport.close();
  }

  /**
   * Pings an HTTP server after a stream error. An older server's death shows only as a broken stream, which the SDK
   * keeps trying to resume. The newer revision needs no ping, because a broken stream fails its request at once.
   */
  async #checkAlive(): Promise<void> {
    if (!this.#server.options.url || this.#checking || !this.usable) return;
    if (this.#client.getProtocolEra() === "modern") return;
    this.#checking = true;
    try {
      await this.#client.ping();
    } catch (thrown) {
      const alive = thrown instanceof ProtocolError || (thrown instanceof SdkHttpError && thrown.status === 429);
      if (alive) return;
      this.usable = false;
      // If the server answered with an error, wait for it to refuse the calls in flight, which can then be resent.
      setTimeout(() => this.close(), thrown instanceof SdkHttpError ? refusalsMs : 0).unref();
    } finally {
      this.#checking = false;
    }
  }

  /** Marks the connection as failed. It closes after its last call, since other calls in flight may still succeed. */
  #failed(thrown: unknown): Error {
    this.usable = false;
    if (this.#calls === 0) void this.close();
    const error = this.#explain(thrown);
    // A lost session is a 404 in the protocol, but many servers answer 400.
    const isLost = error.status === 404 || error.status === 400 || refusesRevision(thrown);
    return isLost ? new SessionLost(error.message, { cause: error }) : error;
  }

  #explain(thrown: unknown): TroupeError {
    if (thrown instanceof TroupeError) return thrown;
    const status = thrown instanceof SdkHttpError ? thrown.status : undefined;
    const { cause } = Object(thrown);
    const stderrTail = this.#transport instanceof StdioTransport ? this.#clean(this.#transport.stderrTail) : "";
    const reasons = [status && `HTTP ${status}`, messageOf(thrown), cause && messageOf(cause)].filter(Boolean);
    const parts = [this.#clean(reasons.join(": ")).slice(0, 500), stderrTail.trim().slice(-1000)];
    const why = parts.filter(Boolean).join(": ");
    const failed = `${this.#server.label} failed: ${why.replace(/\.$/, "")}.`;
    if (status === 401 || status === 403) {
      return new TroupeError("auth", `${failed} Check the key in its headers.`, { status });
    }
    const { url } = this.#server.options;
    const advice = url ? "Check its url, and that it is running." : "Check its command, args and env.";
    return new TroupeError("connection", `${failed} ${advice}`, { status });
  }

  #clean(text: string): string {
    return this.#server.redactor.text(text);
  }
}

/** Whether the server turned a request away unread, because it does not speak the request's revision. */
function refusesRevision(thrown: unknown): boolean {
  const code = ProtocolErrorCode.UnsupportedProtocolVersion;
  if (thrown instanceof ProtocolError) return thrown.code === code;
  if (!(thrown instanceof SdkHttpError) || thrown.status !== 400) return false;
  return objectIn(objectIn(parseJson(textIn(thrown.data.text))).error).code === code;
}

/** Whether the error may mean that the server needs the newer revision. Some only say that `initialize` is unknown. */
function mayRefuseInitialize(thrown: unknown): boolean {
  if (thrown instanceof ProtocolError) return true;
  return thrown instanceof SdkHttpError && thrown.status >= 400 && ![401, 403, 429].includes(thrown.status);
}
