import type { Backend, BackendOptions, Turn } from "../contracts/backend.ts";
import type { Behavior, TurnOutcome } from "../contracts/behavior.ts";
import type { DelegationKey } from "../contracts/delegation-key.ts";
import type { BackendEvent } from "../contracts/events.ts";
import type { Overrides } from "../contracts/request-options.ts";
import type { AsyncContext } from "../platform/async-context.ts";
import type { TroupeError } from "../values/error.ts";
import type { OutputSpec } from "../values/output.ts";
import type { Message, Prompt } from "../values/prompt.ts";
import type { RequestContext } from "../values/request-context.ts";

/** A prompt in an agent's mailbox. It takes one turn, or several if `onError` retries it. */
export interface Job {
  readonly token: string;
  readonly context: AsyncContext;
  prompt: Prompt;
  retries: number;
  /** The number of consecutive follow-ups that led to this job, which `maxFollowUps` limits. */
  readonly followUps: number;
  /** Holds the backend's session, from `beginTurn` on. It is the conversation's, the request's, or a draft of either. */
  readonly memory: { data: unknown };
  /** Whether the job stays in a halted agent's mailbox. False if a caller is blocked on the job, and would hang. */
  readonly waitsWhileHalted: boolean;
  readonly open: boolean;

  /** Runs the agent's set-up for this job, so that a crash of the process during set-up is counted against the job. */
  countCrashesIn(setUp: () => Promise<void>): Promise<void>;
  beginTurn(): TurnScope;
  /** Ends the job with its outcome. Later calls do nothing. */
  finish(outcome: TurnOutcome): void;
}

export const mayRetry = (job: Job, { maxRetries = 5 }: Behavior): boolean => job.open && job.retries < maxRetries;

/** What one turn needs from its conversation. `conversation/turn-scope.ts` implements it. */
export interface TurnScope extends Pick<Turn, "record" | "handoffTools"> {
  readonly id: string;
  readonly messages: readonly Message[];
  readonly output: OutputSpec | undefined;
  readonly overrides: Overrides | undefined;
  readonly requestContext: RequestContext;
  readonly expectsAnotherTurn: boolean;
  /** What the step with this key has to wait for before it is passed to `record`, if anything. */
  beforeStep(key: string): Promise<void> | undefined;
  readonly waitsForProvider: boolean;

  /** What the turn has to wait for before it runs, such as a `maxRunning` slot or a commit. Nothing if it can run now. */
  ready(): Promise<void> | undefined;
  /** Adds the turn to its request's ledger. Throws if the request's budget is spent. */
  start(prompt: Prompt, options: BackendOptions): void;
  /** Calls `backend.run`, with the caller's tools if the request has any for this turn. */
  runBackend(backend: Backend, turn: Turn): ReturnType<Backend["run"]>;
  checkBudget(): void;
  /** Throws if there is a store and the session is not JSON. */
  checkSession(session: unknown): void;
  report(event: BackendEvent, step: number): void;
  approve(call: Parameters<Turn["approve"]>[0], step: number, signal: AbortSignal): ReturnType<Turn["approve"]>;
  delegate(ensemble: string, prompt: Prompt, key: DelegationKey, signal: AbortSignal): ReturnType<Turn["delegate"]>;
  /** Waits for the delay before a retry, and frees the request's `maxRunning` slot meanwhile. */
  waitForRetry(delay: Promise<void>): Promise<void>;
  /** Frees the request's slot during `wait`. Requests with a blocked caller that queue behind this turn fail with `error`. */
  waitForProvider(error: TroupeError, wait: () => Promise<void>, signal: AbortSignal): Promise<void>;
  /** Ends the turn with its outcome. Later calls do nothing. */
  end(outcome: TurnOutcome): void;
}
