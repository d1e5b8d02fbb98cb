import type { BackendOptions } from "../contracts/backend.ts";

export type SetUpCallback = "init" | "preRun";

/** An agent's committed state, as JSON. A new `Agent` continues from it after a load or a `resume`. */
export interface AgentRecord {
  /** The last set-up callback that has completed. */
  setUp?: SetUpCallback;
  state?: unknown;
  halted?: boolean;
  options?: BackendOptions;
}

export interface WaitingEvent {
  event?: unknown;
}
