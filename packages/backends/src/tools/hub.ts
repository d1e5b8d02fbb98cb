import { abortable, type TroupeError } from "@troupe/core";
import { type Callable, callableOfDelegation, callableOfTool, type ToolTurn } from "./callable.ts";
import { isDelegation, isHosted, isMcp, type McpEntry, type ToolEntry } from "./entries.ts";
import { type McpHost, McpServer } from "./mcp/server.ts";
import { McpSource } from "./mcp/source.ts";
import { Toolbox } from "./toolbox.ts";

/** The tools of one troupe's members. It keeps what outlives a turn: compiled schemas and MCP connections. */
export class ToolHub {
  readonly #callables = new WeakMap<ToolEntry, Callable>();
  /** By entry, which all of a member's conversations and pool copies share. */
  readonly #sources = new WeakMap<McpEntry, McpSource>();
  readonly #open = new Set<McpSource>();
  /** A behavior can give each agent entries of its own, which no `release` names. */
  readonly #abandoned = new FinalizationRegistry<McpSource>((source) => void this.#close(source));
  readonly #host: McpHost;

  constructor(host: McpHost = { env: process.env }) {
    this.#host = host;
  }

  async open(entries: readonly ToolEntry[] | undefined = [], turn: ToolTurn): Promise<Toolbox> {
    const callables = await Promise.all(entries.map((entry) => this.#callablesOf(entry, turn)));
    return new Toolbox(turn, callables.flat(), entries.filter(isHosted));
  }

  /** Looks for each server's program, and starts nothing. */
  unavailable(entries: readonly ToolEntry[] = []): TroupeError | undefined {
    const programs = entries.filter(isMcp).map(({ mcp }) => new McpServer(mcp, this.#host).program());
    return programs.find((program) => typeof program === "object");
  }

  async release(entries: readonly ToolEntry[] = []): Promise<void> {
    const closing = entries.filter(isMcp).map((entry) => {
      const source = this.#sources.get(entry);
      this.#sources.delete(entry);
      return source && this.#close(source);
    });
    await Promise.all(closing);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#open].map((source) => this.#close(source)));
  }

  async #callablesOf(entry: ToolEntry, turn: ToolTurn): Promise<Callable[]> {
    if (isHosted(entry)) return [];
    if (isMcp(entry)) {
      turn.signal.throwIfAborted();
      return abortable(this.#sourceOf(entry).callables(), turn.signal);
    }
    const known = this.#callables.get(entry);
    if (known) return [known];
    const callable = isDelegation(entry) ? callableOfDelegation(entry) : callableOfTool(entry);
    this.#callables.set(entry, callable);
    if (callable.warning) turn.emit({ type: "warning", message: callable.warning });
    return [callable];
  }

  #sourceOf(entry: McpEntry): McpSource {
    const known = this.#sources.get(entry);
    if (known) return known;
    // A copy, or the source would keep its entry alive.
    const source = new McpSource({ ...entry }, this.#host);
    this.#sources.set(entry, source);
    this.#open.add(source);
    this.#abandoned.register(entry, source);
    return source;
  }

  async #close(source: McpSource): Promise<void> {
    await source.close();
    this.#open.delete(source);
  }
}
