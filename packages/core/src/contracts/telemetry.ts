import type { TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Outcome, TurnSummary } from "../values/reply.ts";
import type { Approval, Decision } from "./approval.ts";
import type { MemberEvent } from "./events.ts";
import type { AgentPhase } from "./status.ts";

export interface Place {
  ensemble: string;
  conversation: string;
  tenant?: string;
}

/** `own` is a turn that an agent's behavior started. `nested` is a request that another request delegated. */
export type RequestKind = "ask" | "tell" | "own" | "nested";

interface AboutRequest extends Place {
  token: string;
  kind: RequestKind;
  /** For a nested request, the token of the request that delegated it. */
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
  /** Reports a problem that belongs to no request, or an option that had to be changed. */
  warning: { message: string; ensemble?: string };
}

// This file imports only types, so that the browser client can use it without loading the engine.

type Name = keyof TelemetryEvents;

/** A record and not an array, so that the compiler reports a missing event name. */
const names: Record<Name, true> = {
  "ensemble.started": true,
  "ensemble.stopped": true,
  "ensemble.halted": true,
  "request.accepted": true,
  "request.settled": true,
  "turn.started": true,
  "turn.event": true,
  "turn.finished": true,
  "agent.phase": true,
  "agent.crashed": true,
  "approval.requested": true,
  "approval.decided": true,
  warning: true,
};

export const telemetryNames = Object.keys(names) as readonly Name[];
