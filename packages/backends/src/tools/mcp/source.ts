import type { Tool as ListedTool } from "@modelcontextprotocol/client";
import { listNames, TroupeError } from "@troupe/core";
import { type Described, readSpec } from "../../output/read-spec.ts";
import { Schema } from "../../output/schema.ts";
import { type Callable, recorded } from "../callable.ts";
import { callableName, type McpEntry } from "../entries.ts";
import type { ToolOutcome } from "../tool-output.ts";
import type { McpConnection } from "./connection.ts";
import { type McpHost, McpServer } from "./server.ts";

/** One entry's server as a source of tools. It connects on first use, and again whenever the connection has died. */
export class McpSource {
  readonly #entry: McpEntry;
  readonly #server: McpServer;
  /** The live one, and those that are still shutting down. */
  readonly #connections = new Set<McpConnection>();
  readonly #callables = new WeakMap<ListedTool[], Callable[]>();
  #current: McpConnection | undefined;
  #closed = false;

  constructor(entry: McpEntry, host: McpHost) {
    this.#server = new McpServer(entry.mcp, host);
    this.#entry = entry;
  }

  async callables(): Promise<Callable[]> {
    const listed = await this.#withConnection((connection) => connection.tools());
    const callables = this.#callables.get(listed) ?? this.#allowed(listed).map((tool) => this.#callableOf(tool));
    this.#callables.set(listed, callables);
    return callables;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#connections].map((connection) => connection.close()));
  }

  /** A misspelt name must not pass: under `needsApproval`, it would let the real tool run unasked. */
  #allowed(listed: ListedTool[]): ListedTool[] {
    const { allow, needsApproval } = this.#entry;
    const names = listed.map(({ name }) => name);
    for (const [option, given] of Object.entries({ allow, needsApproval })) {
      const unknown = Array.isArray(given) ? given.find((name) => !names.includes(name)) : undefined;
      if (unknown === undefined) continue;
      const message = `${this.#server.label} has no tool "${unknown}", which ${option} names. It has: ${listNames(names)}.`;
      throw new TroupeError("invalid_config", message);
    }
    return listed.filter(({ name }) => allow?.includes(name) ?? true);
  }

  #callableOf({ name, title, description, inputSchema }: ListedTool): Callable {
    const { prefix = "", needsApproval: rule, timeoutMs } = this.#entry;
    const call = (input: unknown, signal: AbortSignal): Promise<ToolOutcome> =>
      this.#withConnection((connection) => connection.call(name, input, signal));
    return {
      name: callableName(prefix + name),
      description: description ?? title ?? "",
      schema: new Schema(describedByServer(inputSchema)),
      needsApproval:
        typeof rule === "function"
          ? (input, context) => rule({ tool: name, input }, context)
          : rule === true || (Array.isArray(rule) && rule.includes(name)),
      perform: recorded(timeoutMs, (input, { signal }) => call(input, signal)),
    };
  }

  async #withConnection<Result>(use: (connection: McpConnection) => Promise<Result>): Promise<Result> {
    const { McpConnection, SessionLost } = await import("./connection.ts");
    for (let retried = false; ; retried = true) {
      if (this.#closed) throw new TroupeError("stopped", `${this.#server.label} has been shut down.`);
      if (!this.#current?.usable) {
        const connection = new McpConnection(this.#server, () => this.#connections.delete(connection));
        this.#connections.add(connection);
        this.#current = connection;
      }
      try {
        return await use(this.#current);
      } catch (thrown) {
        // Only here is it certain that the server did nothing, so that a tool cannot run twice.
        if (!(thrown instanceof SessionLost)) throw thrown;
        if (retried) throw thrown.error;
      }
    }
  }
}

/** The server validates too, so a schema that we cannot follow leaves the checking to it. */
function describedByServer(inputSchema: ListedTool["inputSchema"]): Described {
  try {
    return readSpec(inputSchema, "input");
  } catch {
    return { jsonSchema: { ...Object(inputSchema), additionalProperties: true }, validate: (value) => ({ value }) };
  }
}
