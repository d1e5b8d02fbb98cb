import type { BackendOptions } from "../contracts/backend.ts";

export type SetUpCallback = "init" | "preRun";

/** What an agent has committed, as JSON. Another agent can carry on from it. */
export interface AgentRecord {
  /** The last part of its set-up that is done. */
  setUp?: SetUpCallback;
  state?: unknown;
  halted?: boolean;
  options?: BackendOptions;
}

export interface WaitingEvent {
  event?: unknown;
}
