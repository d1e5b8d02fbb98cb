import type { AnyActorRef } from "xstate";
import type { TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import type { AgentEnvironment } from "./activity.ts";
import type { Agent } from "./agent.ts";
import type { Job } from "./job.ts";

/** What an agent needs of the conversation that it is in. */
export interface AgentHost extends AgentEnvironment {
  readonly isStored: boolean;
  /** Whether the conversation has had a request under output guards, its own or those of an ensemble around it. */
  readonly isGuarded: boolean;
  /** Whether another process has taken over the conversation. The agents in this process then stop without `onStop`. */
  readonly isAbandoned: boolean;
  /** A commit to wait for before any callback runs, so that a crash in the callback is already counted. */
  readonly beforeCallbacks: Promise<void> | undefined;
  /** The parent actor of the conversation's agents. A separate xstate system would cost each agent 2 KB. */
  readonly actor: AnyActorRef;
  /** Creates a job, with its own request and token, for a turn that the agent gave itself. A follow-up passes `after`. */
  ownJob(agent: Agent, prompt: Prompt, after?: Job): Job;
  /** Reports by how much the memory that an agent's waiting events take has changed. */
  countEventBytes(change: number): void;
  agentChanged(agent: Agent): void;
  /** Reports that an agent's record, session or waiting events have changed, so that they get saved. */
  agentProgressed(): void;
  agentCrashed(agent: Agent, error: TroupeError): void;
  /** Reports that the agent has crashed too often. The host must move or fail the jobs in the agent's mailbox. */
  agentDown(agent: Agent, error: TroupeError): void;
}
