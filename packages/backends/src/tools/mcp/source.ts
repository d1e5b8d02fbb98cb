import type { Tool as ListedTool } from "@modelcontextprotocol/client";
import { listNames, messageOf, TroupeError } from "@troupe/core";
import { type Described, readSpec } from "../../output/read-spec.ts";
import { Schema } from "../../output/schema.ts";
import { type Callable, type Offer, recorded } from "../callable.ts";
import { callableName, type McpEntry } from "../entries.ts";
import type { McpConnection } from "./connection.ts";
import type { ListingFault } from "./mend-result.ts";
import { type McpHost, McpServer } from "./server.ts";

const maxInstructionsLength = 20_000;
const maxWarnings = 100;

/** Offers one MCP server's tools. It connects on first use, and again whenever the connection has died. */
export class McpSource {
  readonly #entry: McpEntry;
  readonly #server: McpServer;
  /** The current connection, and earlier connections that are still shutting down. */
  readonly #connections = new Set<McpConnection>();
  readonly #offers = new WeakMap<ListedTool[], Offer>();
  /** Each warning is given once, however often the tools are listed. */
  readonly #warned = new Set<string>();
  readonly #newWarnings: string[] = [];
  #current: McpConnection | undefined;
  #closed = false;

  constructor(entry: McpEntry, host: McpHost) {
    this.#server = new McpServer(entry.mcp, host);
    this.#entry = entry;
  }

  offer(): Promise<Offer> {
    return this.#withConnection(async (connection) => {
      const listed = await connection.tools();
      const offer = this.#offers.get(listed) ?? this.#offerOf(listed, connection.instructions);
      this.#offers.set(listed, offer);
      return offer;
    });
  }

  /** The warnings that no turn has been given yet. */
  takeWarnings(): string[] {
    return this.#newWarnings.splice(0);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#connections].map((connection) => connection.close()));
  }

  #offerOf(listed: ListedTool[], instructions: string): Offer {
    const byName = new Map<string, Callable>();
    for (const tool of this.#allowed(listed)) {
      const { name } = tool;
      try {
        if (byName.has(name)) this.#warn({ problem: `lists "${name}" more than once, so only the first is offered.` });
        else byName.set(name, this.#callableOf(tool));
      } catch (thrown) {
        const problem = `lists "${name}" with a schema that cannot be read (${messageOf(thrown)}), so it is left out.`;
        this.#warn({ problem });
      }
    }
    const callables = [...byName.values()];
    const wanted = this.#entry.instructions && instructions.trim() && callables.length > 0;
    return { callables, instructions: wanted ? this.#passageOf(instructions, callables) : undefined };
  }

  /** The server's instructions, under a heading that tells the model which of its tools they are about. */
  #passageOf(instructions: string, callables: Callable[]): string {
    if (instructions.length > maxInstructionsLength) {
      this.#warn({ problem: `has very long instructions, which are cut to ${maxInstructionsLength} characters.` });
    }
    const names = listNames(callables.map(({ name }) => name));
    return `From the MCP server that provides ${names}:\n${instructions.slice(0, maxInstructionsLength)}`;
  }

  #warn({ tool, problem }: ListingFault): void {
    if (tool !== undefined && this.#entry.allow?.includes(tool) === false) return;
    const message = `${this.#server.label} ${this.#server.redactor.text(problem).slice(0, 500)}`;
    if (this.#warned.has(message) || this.#warned.size >= maxWarnings) return;
    this.#warned.add(message);
    this.#newWarnings.push(message);
  }

  /** Applies `allow`. An unknown name throws, since a misspelling in `needsApproval` would let a tool run unapproved. */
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

  #callableOf({ name, description = "", inputSchema }: ListedTool): Callable {
    const { prefix = "", needsApproval: rule, timeoutMs } = this.#entry;
    return {
      name: callableName(prefix + name),
      description,
      schema: new Schema(describedByServer(inputSchema)),
      needsApproval:
        typeof rule === "function"
          ? (input, context) => rule({ tool: name, input }, context)
          : rule === true || (Array.isArray(rule) && rule.includes(name)),
      perform: recorded(timeoutMs, (input, { signal }) => this.#withConnection((mcp) => mcp.call(name, input, signal))),
    };
  }

  async #withConnection<Result>(use: (connection: McpConnection) => Promise<Result>): Promise<Result> {
    const { McpConnection, SessionLost } = await import("./connection.ts");
    for (let retried = false; ; retried = true) {
      if (this.#closed) throw new TroupeError("stopped", `${this.#server.label} has been shut down.`);
      if (!this.#current?.usable) {
        const connection: McpConnection = new McpConnection(this.#server, {
          onFault: (fault) => this.#warn(fault),
          onClosed: () => this.#connections.delete(connection),
        });
        this.#connections.add(connection);
        this.#current = connection;
      }
      try {
        return await use(this.#current);
      } catch (thrown) {
        // Only a lost session is retried: the server is then known to have done nothing, so no tool runs twice.
        if (!(thrown instanceof SessionLost)) throw thrown;
        if (retried) throw thrown.cause;
      }
    }
  }
}

/** Reads a tool's input schema. If Troupe cannot read it, any arguments pass, and the server validates them. */
function describedByServer(inputSchema: ListedTool["inputSchema"]): Described {
  try {
    return readSpec(inputSchema, "input");
  } catch {
    return { jsonSchema: { ...Object(inputSchema), additionalProperties: true }, validate: (value) => ({ value }) };
  }
}
