import type { AnyActorRef } from "xstate";
import type { TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import type { AgentEnvironment } from "./activity.ts";
import type { Agent } from "./agent.ts";
import type { Job } from "./job.ts";

/** What an agent needs of the conversation that it is in. */
export interface AgentHost extends AgentEnvironment {
  readonly isStored: boolean;
  /** Whether the conversation goes on in another process. Its agents here then stop without their `onStop`. */
  readonly isAbandoned: boolean;
  /** A commit to wait for before any callback runs, so that a crash in the callback is already counted. */
  readonly beforeCallbacks: Promise<void> | undefined;
  /** Its agents are children of this actor: a system of their own would cost each 2 KB. */
  readonly actor: AnyActorRef;
  /** A job, with a token of its own, for a turn that no caller asked for. */
  ownJob(agent: Agent, prompt: Prompt, after?: Job): Job;
  agentChanged(agent: Agent): void;
  /** Its record, its session or its events have changed. */
  agentProgressed(): void;
  agentCrashed(agent: Agent, error: TroupeError): void;
  /** The agent has crashed too often. Its mailbox is the host's to move or fail. */
  agentDown(agent: Agent, error: TroupeError): void;
}
