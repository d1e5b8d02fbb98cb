import { Agent } from "../agent/agent.ts";
import type { AgentHost } from "../agent/host.ts";
import type { AgentRecord, WaitingEvent } from "../agent/record.ts";
import type { AgentDefinition } from "../definition.ts";
import type { TroupeError } from "../error.ts";
import { nestedEnsembleOf } from "../nested.ts";
import type { AgentStatus } from "../status.ts";
import { Memory } from "./memory.ts";

/** A member's place. Its agent is made on first use, so that a conversation with a pool of 200 costs one. */
export class Seat {
  readonly name: string;
  readonly definition: AgentDefinition;
  readonly memory = new Memory();
  agent: Agent | undefined;
  /** Dispatches to it that have not come back. */
  load = 0;
  closed = false;
  /** What the next agent carries on from. */
  inherited: AgentRecord | undefined;
  inheritedEvents: WaitingEvent[] | undefined;

  constructor(name: string, definition: AgentDefinition) {
    this.name = name;
    this.definition = definition;
  }

  occupy(host: AgentHost): Agent {
    this.agent ??= new Agent(this.name, this.definition, host, this.inherited, this.inheritedEvents);
    this.inheritedEvents = undefined;
    return this.agent;
  }

  /** Replaces an agent that is down. `onStop` has undone its `preRun`, so that runs again. */
  revive(): void {
    if (this.agent?.phase !== "stopped") return;
    const { record } = this.agent;
    this.inherited = { ...record, halted: undefined, setUp: record.setUp && "init" };
    this.agent = undefined;
  }

  async close(reason: TroupeError): Promise<void> {
    this.closed = true;
    const stopping = this.agent?.stop(reason);
    this.memory.closeChildren(() => reason);
    await stopping;
  }
}

/** The agents of a conversation or of one request: those that were declared, with the strategy's changes on top. */
export class Roster {
  readonly #declared: ReadonlyMap<string, AgentDefinition>;
  /** `null` is a declared agent that the strategy has stopped. */
  readonly changes = new Map<string, Seat | null>();

  constructor(declared: ReadonlyMap<string, AgentDefinition> = new Map()) {
    this.#declared = declared;
  }

  names(): string[] {
    return [...new Set([...this.#declared.keys(), ...this.changes.keys()])].filter(
      (name) => this.changes.get(name) !== null,
    );
  }

  declares(name: string, definition: AgentDefinition): boolean {
    return this.#declared.get(name) === definition;
  }

  definitionOf(name: string): AgentDefinition | undefined {
    const seat = this.changes.get(name);
    return seat === undefined ? this.#declared.get(name) : seat?.definition;
  }

  /** The seats that have been used. */
  seats(): Seat[] {
    return [...this.changes.values()].filter((seat) => seat !== null);
  }

  seat(name: string): Seat | undefined {
    const seat = this.changes.get(name);
    if (seat !== undefined) return seat ?? undefined;
    const definition = this.#declared.get(name);
    return definition && this.add(name, definition);
  }

  add(name: string, definition: AgentDefinition): Seat {
    const seat = new Seat(name, definition);
    this.changes.set(name, seat);
    return seat;
  }

  remove(name: string): void {
    if (this.#declared.has(name)) this.changes.set(name, null);
    else this.changes.delete(name);
  }

  load(name: string): number {
    const seat = this.changes.get(name);
    if (!seat) return this.definitionOf(name) ? 0 : Infinity;
    return seat.agent?.phase === "halted" || seat.agent?.phase === "stopped" ? Infinity : seat.load;
  }

  status(): AgentStatus[] {
    return this.names().flatMap((name) => {
      const definition = this.definitionOf(name);
      if (!definition) return [];
      const seat = this.changes.get(name);
      const { state } = seat?.agent?.record ?? seat?.inherited ?? {};
      const ensemble = nestedEnsembleOf(definition);
      return {
        name,
        role: definition.role,
        backend: definition.backend.name,
        ...(ensemble !== undefined && { ensemble }),
        phase: seat?.agent?.phase ?? "idle",
        queued: seat?.agent?.queued ?? 0,
        ...(state !== undefined && { state }),
      };
    });
  }
}
