import { EventEmitter } from "eventemitter3";
import { Activity } from "./agent/activity.ts";
import type { Approval, Decision } from "./approval.ts";
import { copyOf } from "./copy.ts";
import { messageOf, TroupeError } from "./error.ts";
import type { MemberEvent } from "./events.ts";
import type { Prompt } from "./prompt.ts";
import type { Outcome, TurnSummary } from "./reply.ts";
import type { AgentPhase } from "./status.ts";
import { telemetryNames } from "./telemetry-names.ts";

export interface Place {
  ensemble: string;
  conversation: string;
  tenant?: string;
}

/** `own` is a turn that an agent gave itself; `nested` is work that another request handed down. */
export type RequestKind = "ask" | "tell" | "own" | "nested";

interface AboutRequest extends Place {
  token: string;
  kind: RequestKind;
  /** The token of the request that a nested one is part of. */
  parent?: string;
}

export interface TelemetryEvents {
  "ensemble.started": { ensemble: string };
  "ensemble.stopped": { ensemble: string };
  "ensemble.halted": Place & { reason: string };
  "request.accepted": AboutRequest & { prompt: Prompt };
  "request.settled": AboutRequest & Outcome;
  "turn.started": Place & {
    token: string;
    agent: string;
    turn: number;
    prompt: Prompt;
    backend: string;
    model?: string;
  };
  "turn.event": Place & { event: MemberEvent };
  "turn.finished": Place & { token: string; turn: number } & TurnSummary;
  "agent.phase": Place & { agent: string; phase: AgentPhase };
  "agent.crashed": Place & { agent: string; error: TroupeError };
  "approval.requested": Approval;
  "approval.decided": Approval & { decision: Decision };
  /** Something went wrong that belongs to no request, or an option had to be rewritten. */
  warning: { message: string; ensemble?: string };
}

type Name = keyof TelemetryEvents;

export class Telemetry {
  readonly #emitter = new EventEmitter();
  readonly #unheard: TelemetryEvents["warning"][] = [];

  /** A tenant hears what happens in its own conversations, and which ensembles start and stop. */
  on<Event extends Name>(
    name: Event,
    listener: (event: TelemetryEvents[Event]) => unknown,
    tenant?: string,
  ): () => void {
    if (!telemetryNames.includes(name) || typeof listener !== "function") {
      throw new TroupeError(
        "invalid_input",
        `on() takes a function and one of these events: ${telemetryNames.join(", ")}.`,
      );
    }
    const isPublic = name === "ensemble.started" || name === "ensemble.stopped";
    const guarded = async (event: TelemetryEvents[Event]) => {
      if (tenant !== undefined && !isPublic && !("tenant" in event && event.tenant === tenant)) return;
      try {
        await listener(copyOf(event));
      } catch (thrown) {
        if (name !== "warning") this.emit("warning", { message: `A listener for ${name} threw: ${messageOf(thrown)}` });
      }
    };
    this.#emitter.on(name, guarded);
    if (name === "warning" && tenant === undefined)
      for (const warning of this.#unheard.splice(0)) this.emit("warning", warning);
    return () => void this.#emitter.off(name, guarded);
  }

  /** For what is found at the start, before anyone could listen: it waits for the first listener. */
  warn(ensemble: string | undefined, message: string): void {
    if (this.hears("warning")) this.emit("warning", { ensemble, message });
    else if (this.#unheard.length < 100) this.#unheard.push({ ensemble, message });
  }

  /** Lets a hot path skip building an event that nobody would hear. */
  hears(name: Name): boolean {
    return this.#emitter.listenerCount(name) > 0;
  }

  emit<Event extends Name>(name: Event, event: TelemetryEvents[Event]): void {
    // A microtask later, so that a listener that calls back in never finds the engine in mid-step.
    if (this.hears(name)) queueMicrotask(() => Activity.outside(() => this.#emitter.emit(name, event)));
  }
}
