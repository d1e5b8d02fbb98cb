import type { Budget } from "../values/budget.ts";
import type { OutputSpec } from "../values/output.ts";
import type { Backend, BackendOptions } from "./backend.ts";
import type { Behavior } from "./behavior.ts";
import type { Limits } from "./limits.ts";
import type { AnyStrategy, HistoryMode } from "./strategy.ts";

export interface RestartPolicy {
  /** Restarts allowed within the window, after which the agent is down. Default 3. */
  max?: number;
  /** Default 60,000. */
  windowMs?: number;
}

/** A member whose config has been checked and whose names have become objects. */
export interface AgentDefinition {
  name: string;
  /** The config key that declared it. */
  role: string;
  backend: Backend;
  options: BackendOptions;
  output?: OutputSpec;
  behavior?: Behavior;
  /** Default 10 minutes. */
  turnTimeoutMs?: number;
  restart?: RestartPolicy;
  /** Its backend is built in and is given no function, so nothing that it runs can call the troupe. */
  selfContained?: boolean;
}

/** What an engine runs: an ensemble whose config has been checked. */
export interface EnsembleDefinition {
  name: string;
  description?: string;
  strategy: AnyStrategy;
  plan: unknown;
  /** Every declared member, under a name that is unique in this ensemble. */
  members: readonly AgentDefinition[];
  history?: HistoryMode;
  /** Refuses a caller's request that names no conversation and is not ephemeral. */
  requireConversation?: boolean;
  /** The default for a request's `output`. */
  output?: OutputSpec;
  budget?: Budget;
  limits?: Limits;
}
