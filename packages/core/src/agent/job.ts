import type { BackendOptions, Turn } from "../contracts/backend.ts";
import type { Behavior, TurnOutcome } from "../contracts/behavior.ts";
import type { DelegationKey } from "../contracts/delegation-key.ts";
import type { BackendEvent } from "../contracts/events.ts";
import type { Overrides } from "../contracts/request-options.ts";
import type { AsyncContext } from "../platform/async-context.ts";
import type { TroupeError } from "../values/error.ts";
import type { OutputSpec } from "../values/output.ts";
import type { Message, Prompt } from "../values/prompt.ts";

/** A prompt in an agent's mailbox. It takes one turn, or several if `onError` retries it. */
export interface Job {
  readonly token: string;
  readonly context: AsyncContext;
  prompt: Prompt;
  retries: number;
  /** How many follow-ups in a row led to it. */
  readonly followUps: number;
  /** Where its backend session lives: with the conversation, or with the request if history is `fresh`. */
  readonly session: { data: unknown };
  /** Whether it waits in a halted agent's mailbox. A caller who is blocked on it would hang, so theirs fails. */
  readonly patient: boolean;
  readonly open: boolean;

  /** Runs the set-up that it waits for, so that a death of the process in there counts against it. */
  answerFor(setUp: () => Promise<void>): Promise<void>;
  beginTurn(): TurnScope;
  /** Only the first call counts. */
  finish(outcome: TurnOutcome): void;
}

export const mayRetry = (job: Job, { maxRetries = 5 }: Behavior): boolean => job.open && job.retries < maxRetries;

/** What an engine does for one turn. */
export interface TurnScope extends Pick<Turn, "record"> {
  readonly id: string;
  readonly messages: readonly Message[];
  readonly output: OutputSpec | undefined;
  readonly overrides: Overrides | undefined;
  readonly expectsAnotherTurn: boolean;
  readonly waitsForProvider: boolean;

  /** Something to wait for before the turn may run, such as a running slot. */
  ready(): Promise<void> | undefined;
  /** Enters the turn in the request's accounts. Throws if the budget is spent. */
  start(prompt: Prompt, options: BackendOptions): void;
  checkBudget(): void;
  /** Throws if the engine could not keep this session. */
  checkSession(session: unknown): void;
  report(event: BackendEvent, step: number): void;
  approve(call: Parameters<Turn["approve"]>[0], step: number, signal: AbortSignal): ReturnType<Turn["approve"]>;
  delegate(ensemble: string, prompt: Prompt, key: DelegationKey, signal: AbortSignal): ReturnType<Turn["delegate"]>;
  /** Gives up the running slot for the delay before a retry. */
  standBy(delay: Promise<void>): Promise<void>;
  /** Gives up the running slot during `wait`, and fails the callers who would hang behind this turn with `error`. */
  waitForProvider(error: TroupeError, wait: () => Promise<void>, signal: AbortSignal): Promise<void>;
  /** Only the first call counts. */
  end(outcome: TurnOutcome): void;
}
