import type { MemberEvent } from "../contracts/events.ts";
import type { CheckedOptions } from "../contracts/request-options.ts";
import type { StrategyRequest } from "../contracts/strategy.ts";
import type { RequestKind } from "../contracts/telemetry.ts";
import { currentContext } from "../platform/async-context.ts";
import { type Budget, tighterBudget, whySpent } from "../values/budget.ts";
import { TroupeError } from "../values/error.ts";
import { type Prompt, textOf } from "../values/prompt.ts";
import type { Answer, Outcome, Reply } from "../values/reply.ts";
import type { AgentSession } from "./agent-session.ts";
import type { ApprovalRecord } from "./approvals.ts";
import type { Conversation } from "./conversation.ts";
import type { Dispatch } from "./dispatch.ts";
import { Ledger } from "./ledger.ts";
import type { RequestPersistence } from "./persistence.ts";
import type { Roster } from "./roster.ts";

/** How a nested request hangs from the one that it is part of. */
export interface Parent {
  request: Request;
  /** Put before the names of its members: `review/`. */
  prefix: string;
  /** Whether its answer will be the parent's. */
  answers: boolean;
}

export interface RequestPlan {
  token: string;
  kind: RequestKind;
  prompt: Prompt;
  options: CheckedOptions;
  parent?: Parent;
}

/** An accepted request. `#settle` is the only way out, and it lets one outcome through. */
export class Request {
  readonly token: string;
  readonly kind: RequestKind;
  readonly options: CheckedOptions;
  readonly parent: Parent | undefined;
  readonly conversation: Conversation;
  readonly view: StrategyRequest;
  readonly budget: Budget | undefined;
  /** The context of the call that made the request. The request's turns, strategy steps and listeners run in it. */
  readonly context = currentContext();
  readonly ledger = new Ledger();
  readonly inFlight = new Set<Dispatch>();
  acceptedAt: number;
  outcome: Outcome | undefined;

  /** Whether the strategy has been given it. */
  begun = false;
  state: unknown;
  held = false;
  dispatchCount = 0;
  turnCount = 0;
  activeTurns = 0;
  /** The agents and the `fresh` sessions that end with it. */
  roster: Roster | undefined;
  sessions: Map<string, AgentSession> | undefined;
  /** The sessions that have taken in its `messages`. */
  seeded: Set<AgentSession> | undefined;
  readers: ((event: MemberEvent) => void)[] | undefined;
  approvals: Map<string, ApprovalRecord> | undefined;
  persister: RequestPersistence | undefined;
  /** Why the store did not take it, so that it was never accepted after all. */
  refusal: TroupeError | undefined;
  #waiters: Set<(outcome: Outcome) => void> | undefined;

  constructor(conversation: Conversation, { token, kind, prompt, options, parent }: RequestPlan) {
    this.conversation = conversation;
    this.token = token;
    this.kind = kind;
    this.options = options;
    this.parent = parent;
    const { budget, output } = conversation.ensemble.definition;
    this.view = { token, prompt, text: textOf(prompt), agent: options.agent, structured: !!(options.output ?? output) };
    this.budget = tighterBudget(budget, options.budget);
    this.acceptedAt = conversation.clock.now();
  }

  get open(): boolean {
    return this.outcome === undefined;
  }

  /** Whether it waits for a provider that is down. By default it does unless a caller is blocked on it. */
  get waitsForProvider(): boolean {
    return this.parent?.request.waitsForProvider ?? this.options.waitForProvider ?? this.kind !== "ask";
  }

  /** Whether nothing of it can run until someone outside acts: a decision, a resume, a notify. */
  isStalled(orForSlot = false): boolean {
    if (!this.begun || !this.open) return false;
    for (const dispatch of this.inFlight) if (!dispatch.isStalled(orForSlot)) return false;
    return this.held || this.inFlight.size > 0;
  }

  /** Returns the function that stops listening. */
  onSettled(waiter: (outcome: Outcome) => void): () => void {
    if (this.outcome) waiter(this.outcome);
    else {
      this.#waiters ??= new Set();
      this.#waiters.add(waiter);
    }
    return () => this.#waiters?.delete(waiter);
  }

  markSeeded(session: AgentSession): void {
    if (!this.options.messages) return;
    this.seeded ??= new Set();
    this.seeded.add(session);
  }

  /** Fails the request whose budget is spent, which may be one further up, and throws its error. */
  checkBudget(newTurns: 0 | 1): void {
    this.parent?.request.checkBudget(newTurns);
    if (!this.budget) return;
    const { usage, cost, entries } = this.ledger;
    const why = whySpent(this.budget, usage, cost, entries.length + newTurns);
    if (!why) return;
    const error = new TroupeError(
      "budget_exceeded",
      `The request to "${this.conversation.ensembleName}" is over its budget: ${why}.`,
    );
    this.cancel(error);
    throw error;
  }

  complete({ text, parsed, details, stopReason = "end" }: Partial<Answer> & { text: string }): void {
    this.#settle(() => {
      const { token, ledger } = this;
      const { usage, cost, citations } = ledger;
      const durationMs = this.conversation.clock.now() - this.acceptedAt;
      const reply: Reply = { token, text, turns: ledger.summaries(), usage, cost, stopReason, citations, durationMs };
      if (parsed !== undefined) reply.parsed = parsed;
      if (details !== undefined) reply.details = details;
      return { status: "completed", reply };
    });
  }

  fail(error: TroupeError): void {
    this.#settle(() => {
      const partial = this.ledger.entries.length > 0 ? this.ledger.work() : undefined;
      // The error may come from another request, whose work must not pass for this one's.
      return { status: "failed", error: partial || error.partial ? error.with({ partial }) : error };
    }, error);
  }

  /** Fails it from outside, and lets its strategy know. */
  cancel(error: TroupeError): void {
    if (!this.open) return;
    this.fail(error);
    if (this.begun) this.conversation.send({ type: "cancelled", request: this });
  }

  #settle(conclude: () => Outcome, error?: TroupeError): void {
    if (!this.open) return;
    // Closed first: withdrawing its turns runs abort listeners, which may try to settle it again.
    this.outcome = closing;
    if (this.inFlight.size > 0) {
      const reason =
        error?.code === "stopped"
          ? error
          : new TroupeError("cancelled", error?.message ?? "The request no longer needs this turn.");
      for (const dispatch of this.inFlight) dispatch.withdraw(reason);
      this.inFlight.clear();
    }
    const outcome = conclude();
    this.outcome = outcome;
    if (this.approvals) this.conversation.ensemble.services.approvals.withdrawAll(this);
    this.persister?.settled();
    this.context.runInAsyncScope(() => this.conversation.settled(this, outcome));
    for (const waiter of this.#waiters ?? []) waiter(outcome);
    this.#waiters = undefined;
    this.readers = undefined;
  }
}

const closing: Outcome = { status: "failed", error: new TroupeError("cancelled", "The request is being closed.") };
