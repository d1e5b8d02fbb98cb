import type { Peers } from "../contracts/behavior.ts";
import type { AgentDefinition, EnsembleDefinition } from "../contracts/definition.ts";
import type { EnsembleLimits } from "../contracts/limits.ts";
import type { KeyValueStore } from "../contracts/troupe.ts";
import type { Clock } from "../platform/clock.ts";
import type { Tally } from "../platform/tally.ts";
import type { OutputSpec } from "../values/output.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Outcome } from "../values/reply.ts";
import type { RequestContext } from "../values/request-context.ts";
import type { Approvals } from "./approvals.ts";
import type { Conversation } from "./conversation.ts";
import type { Deadlocks } from "./deadlocks.ts";
import type { Spending } from "./ledger.ts";
import type { MemoryBudget } from "./memory-budget.ts";
import type { OutageWaits } from "./outage-waits.ts";
import type { Request, RequestPlan } from "./request.ts";
import type { RequestSet } from "./request-set.ts";
import type { Shutdowns } from "./shutdowns.ts";
import type { Slots } from "./slots.ts";
import type { StepGate } from "./step-gate.ts";
import type { Telemetry } from "./telemetry.ts";

/** What all the conversations of one engine share. */
export interface Services {
  readonly clock: Clock;
  readonly telemetry: Telemetry;
  readonly registry: { has(name: string): boolean; get(name: string): ConversationHost; releaseStalledSlots(): void };
  readonly approvals: Approvals;
  readonly deadlocks: Deadlocks;
  readonly memory: MemoryBudget;
  readonly outageWaits: OutageWaits;
  readonly shutdowns: Shutdowns;
  readonly stepGate?: StepGate;
  /** The ensembles that a behavior reaches with `ask`, `tell` and `notify`. */
  peersFor(tenant: string | undefined): Peers;
  kvFor(tenant: string | undefined): KeyValueStore;
  /** Returns the JSON Schema of a request's `output`. Throws if `output` is not a schema. */
  describeOutput(output: OutputSpec): Record<string, unknown>;
  /** Validates a value against a schema of the kinds that `output` takes. Throws if `schema` is not one. */
  checkValue(
    schema: OutputSpec,
    value: unknown,
  ): Promise<{ ok: true; value: unknown } | { ok: false; problem: string }>;
  turnsTaken: number;
  dispatchesPosted: number;
}

/** The agent that a nested conversation belongs to. */
export interface NestedOwner {
  conversation: Conversation;
  agent: string;
  /** The request that the nested conversation ends with. Without one, it ends with `conversation`. */
  request: Request | undefined;
  /** Whether the agent calls the ensemble as a tool or with `turn.delegate`. Otherwise the ensemble is the member itself. */
  isDelegated: boolean;
}

/** What a conversation needs of its ensemble. `engine/ensemble.ts` implements it. */
export interface ConversationHost {
  readonly name: string;
  readonly definition: EnsembleDefinition;
  readonly services: Services;
  readonly limits: EnsembleLimits;
  /** The declared members, by name. */
  readonly members: ReadonlyMap<string, AgentDefinition>;
  /** The agents that each conversation begins with. */
  readonly roster: ReadonlyMap<string, AgentDefinition>;
  /** Absent if the ensemble has no `maxRunning`. */
  readonly slots: Slots | undefined;
  /** The ensemble's agents that are stopping, including those whose request or conversation has just ended. */
  readonly shutdowns: Shutdowns;
  /** The open requests of all the ensemble's conversations, by token. */
  readonly requests: ReadonlyMap<string, Request>;
  readonly conversations: { openNested(owner: NestedOwner): Conversation; forget(conversation: Conversation): void };
  /** How many of the open requests have a turn running. */
  readonly running: Tally;
  /** How many turns, including nested ones, are waiting for a provider. They count towards `maxQueued`. */
  readonly waitingTurns: Tally;
  /** The requests whose flows only sleep or wait for an event. They do not count towards `maxQueued`. */
  readonly waitingFlows: RequestSet;

  /** Accepts a request that a turn delegates. If the turn is being replayed after a crash, the stored request is resumed. */
  acceptNested(conversation: Conversation, plan: RequestPlan): { request: Request; isRecovered: boolean };
  /** Accepts a turn that an agent gave itself. The strategy is skipped, because the agent queues the job itself. */
  acceptOwn(conversation: Conversation, prompt: Prompt, context: RequestContext | undefined): Request;
  settled(request: Request, outcome: Outcome): void;
  /** Hears that all the work of a top-level request has stalled, so that the request may be able to leave memory. */
  stalled(request: Request): void;
  /** Adds to the ensemble's total spending, in the same commit as the conversation's next change. */
  addSpending(conversation: Conversation, spending: Spending): void;
  /** The keys that a request's `overrides` may have. */
  overridable(): string[];
}
