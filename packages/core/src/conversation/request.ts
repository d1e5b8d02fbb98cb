import type { MemberEvent } from "../contracts/events.ts";
import type { FlowStep } from "../contracts/flow.ts";
import type { CheckedOptions } from "../contracts/request-options.ts";
import type { ToolCall } from "../contracts/status.ts";
import type { StrategyRequest } from "../contracts/strategy.ts";
import type { RequestKind } from "../contracts/telemetry.ts";
import { currentContext } from "../platform/async-context.ts";
import { type Budget, tighterBudget, whySpent } from "../values/budget.ts";
import { TroupeError } from "../values/error.ts";
import { type Prompt, textOf } from "../values/prompt.ts";
import type { Answer, Outcome, Reply } from "../values/reply.ts";
import { emptyContext, frozenContext, type RequestContext } from "../values/request-context.ts";
import type { AgentSession } from "./agent-session.ts";
import type { ApprovalRecord } from "./approvals.ts";
import { ToolExchange } from "./client-tools/tool-exchange.ts";
import type { Conversation } from "./conversation.ts";
import type { Dispatch } from "./dispatch.ts";
import { EventLog } from "./event-log.ts";
import type { EventInbox } from "./flow/event-inbox.ts";
import type { FlowRun } from "./flow/flow-run.ts";
import { handStepsToParent } from "./flow/timeline.ts";
import { RequestGuards } from "./guards/request-guards.ts";
import { guardedFailure } from "./guards/withholding.ts";
import { Ledger } from "./ledger.ts";
import type { RequestPersistence } from "./persistence.ts";
import type { Roster } from "./roster.ts";

/** Links a nested request to the request that it is part of. */
export interface Parent {
  request: Request;
  /** The prefix of the nested members' names in the parent's events and turns, such as `review/`. */
  prefix: string;
  /** Whether the nested request's answer will be the parent's answer. */
  answers: boolean;
  /** Whether the agent that asked is a copy, which ends with this turn. */
  isOfCopy?: boolean;
  /** Whether a guard of the parent made the request, and not one of its members. */
  isGuardAsk?: boolean;
}

export interface RequestPlan {
  token: string;
  kind: RequestKind;
  prompt: Prompt;
  options: CheckedOptions;
  parent?: Parent;
}

/** An accepted request. Every way of ending it goes through `#settle`, which keeps only the first outcome. */
export class Request {
  readonly token: string;
  readonly kind: RequestKind;
  readonly options: CheckedOptions;
  readonly parent: Parent | undefined;
  readonly conversation: Conversation;
  readonly view: StrategyRequest;
  readonly budget: Budget | undefined;
  /** The caller's `context` option. */
  readonly requestContext: RequestContext;
  /** The async context of the call that made the request. The request's turns, strategy steps and listeners run in it. */
  readonly context = currentContext();
  /** Whether output guards, here or further out, have yet to pass what members write, or a guard made the request. */
  readonly isGuarded: boolean;
  readonly ledger = new Ledger();
  readonly inFlight = new Set<Dispatch>();
  /** Set by `cancel`: the tool calls of the turns that it ended. */
  cancelledCalls: readonly ToolCall[] | undefined;
  /** Set if the caller gave `clientTools`. */
  readonly toolExchange: ToolExchange | undefined;
  guards: RequestGuards | undefined;
  acceptedAt: number;
  outcome: Outcome | undefined;

  /** Whether the request has reached its input guards or, without any, the strategy's `onRequest`. */
  begun = false;
  /** Whether the request is waiting out its `delayMs`, and so is in no queue yet. */
  isDelayed = false;
  /** Set if this process's config cannot run the stored request. It then joins no queue, and stays open for another config. */
  whyParked: TroupeError | undefined;
  state: unknown;
  /** Whether the strategy returned `hold`, which keeps the request open with nothing in flight until a `notify`. */
  held = false;
  /** What the memory budget has counted for the request. */
  heldBytes = 0;
  dispatchCount = 0;
  turnCount = 0;
  activeTurns = 0;
  /** The agents, and the sessions under `fresh` history, that exist only for this request. */
  roster: Roster | undefined;
  sessions: Map<string, AgentSession> | undefined;
  /** The sessions that already contain the caller's `messages`, and so must not be given them again. */
  seeded: Set<AgentSession> | undefined;
  readers: ((event: MemberEvent) => void)[] | undefined;
  /** A top-level request's events so far, for watchers who join later. */
  eventLog: EventLog | undefined;
  approvals: Map<string, ApprovalRecord> | undefined;
  /** Set once the request has begun, if its ensemble is a flow. */
  flow: FlowRun | undefined;
  /** The steps of the flows in nested requests that have settled. */
  nestedSteps: FlowStep[] | undefined;
  /** The events for the flows in this request, nested ones too. Only a top-level request has them. */
  events: EventInbox | undefined;
  /** Whether the request has left memory to wait in the store. This object has then ended, but the request has not. */
  isSuspended = false;
  /** Whether the request's caller is in another process, as for one that was forwarded or recovered. */
  hasRemoteCaller = false;
  persister: RequestPersistence | undefined;
  /** Set if the request's first commit failed. The caller then gets this error, and the request counts as never accepted. */
  refusal: TroupeError | undefined;
  #callerCount = 0;
  #waiters: Set<(outcome: Outcome) => void> | undefined;

  constructor(conversation: Conversation, { token, kind, prompt, options, parent }: RequestPlan) {
    this.conversation = conversation;
    this.token = token;
    this.kind = kind;
    this.options = options;
    this.parent = parent;
    const { budget, output, guards } = conversation.ensemble.definition;
    const context = options.context ? frozenContext(options.context) : emptyContext;
    const structured = !!(options.output ?? output);
    this.requestContext = context;
    this.view = {
      token,
      prompt,
      text: textOf(prompt),
      messages: options.messages,
      agent: options.agent,
      structured,
      context,
    };
    this.budget = tighterBudget(budget, options.budget);
    this.guards = guards && new RequestGuards(this, guards);
    this.isGuarded = !!(this.guards?.checksOutput || parent?.isGuardAsk || parent?.request.isGuarded);
    conversation.isGuarded ||= this.isGuarded;
    this.toolExchange = options.clientTools && new ToolExchange(this, options.clientTools);
    this.acceptedAt = conversation.clock.now();
  }

  get open(): boolean {
    return this.outcome === undefined;
  }

  /** Whether something in this process holds on to this object, so that the request has to stay in memory. */
  get hasCaller(): boolean {
    return this.#callerCount > 0 || !!this.readers?.length;
  }

  /** The top-level request that this one is part of, which may be this one. */
  get root(): Request {
    return this.parent?.request.root ?? this;
  }

  /** When the request joins its conversation's queue, and its `timeoutMs` begins to count. */
  get dueAt(): number {
    return this.acceptedAt + (this.options.delayMs ?? 0);
  }

  /** When the request next has something to do by itself, because it is due, its time is up or its flow's wait ends. */
  get wakeAt(): number {
    if (this.isDelayed) return this.dueAt;
    return Math.min(this.dueAt + (this.options.timeoutMs ?? Infinity), this.flow?.waits.wakeAt ?? Infinity);
  }

  /** The request as its strategy sees it. `view` keeps the caller's own prompt, which guards may have changed. */
  get strategyView(): StrategyRequest {
    return this.guards?.view ?? this.view;
  }

  /** Whether the request waits for a provider that is down. By default only an `ask` does not, as its caller is blocked. */
  get waitsForProvider(): boolean {
    return this.parent?.request.waitsForProvider ?? this.options.waitForProvider ?? this.kind !== "ask";
  }

  /**
   * Whether all of the request's work is waiting for a decision, a `resume`, a `notify`, a retry, a provider, a time or an
   * event. With `orForSlot`, waiting for a `maxRunning` slot counts too.
   */
  isStalled(orForSlot = false): boolean {
    if (this.isDelayed) return this.open;
    if (!this.begun || !this.open || this.flow?.isBusy(orForSlot)) return false;
    for (const dispatch of this.inFlight) if (!dispatch.isStalled(orForSlot)) return false;
    return this.held || this.inFlight.size > 0 || this.flow?.isLive === true;
  }

  /** The open requests that this one's turns have delegated. */
  children(): Request[] {
    return [...this.inFlight].flatMap(({ turn }) => [...(turn?.children ?? [])]);
  }

  /** Calls `waiter` with the outcome, at once if there already is one. Returns the function that unsubscribes. */
  onSettled(waiter: (outcome: Outcome) => void): () => void {
    if (this.outcome) waiter(this.outcome);
    else {
      this.#waiters ??= new Set();
      this.#waiters.add(waiter);
    }
    return () => this.#waiters?.delete(waiter);
  }

  /** Passes an event to the request's streams and watchers, present and future. */
  publish(event: MemberEvent): void {
    this.eventLog ??= new EventLog();
    this.eventLog.add(event);
    if (this.readers) for (const read of this.readers) read(event);
  }

  /** Passes `read` the request's events from now on. Returns the function that stops that. */
  addReader(read: (event: MemberEvent) => void): () => void {
    this.readers = [...(this.readers ?? []), read];
    return () => {
      const others = this.readers?.filter((reader) => reader !== read);
      this.readers = others?.length ? others : undefined;
      // A request with a reader stays in memory, and may now leave it.
      this.conversation.setAsideIfStalled(this);
    };
  }

  /** Like `onSettled`, for a caller. The request is not suspended until the caller unsubscribes. */
  awaitOutcome(waiter: (outcome: Outcome) => void): () => void {
    const unsubscribe = this.onSettled(waiter);
    this.#callerCount++;
    return () => {
      unsubscribe();
      this.#callerCount--;
      this.conversation.setAsideIfStalled(this);
    };
  }

  markSeeded(session: AgentSession): void {
    if (!this.options.messages && !this.guards?.state.messages) return;
    this.seeded ??= new Set();
    this.seeded.add(session);
  }

  /** Whether the request may send another prompt. If it may not, it is failed. */
  mayDispatch(): boolean {
    const { maxDispatches } = this.conversation.ensemble.limits;
    if (this.dispatchCount < maxDispatches) return true;
    const message = `The request sent ${maxDispatches} prompts. Raise limits.maxDispatches if it needs more.`;
    this.cancel(new TroupeError("max_steps", message));
    return false;
  }

  /** If the budget of this request or of a parent is spent, fails the request that has that budget, and throws. */
  checkBudget(newTurns: 0 | 1): void {
    this.parent?.request.checkBudget(newTurns);
    if (!this.budget) return;
    const { usage, cost, entries } = this.ledger;
    const why = whySpent(this.budget, usage, cost, entries.length + newTurns);
    if (!why) return;
    const message = `The request to "${this.conversation.ensembleName}" is over its budget: ${why}.`;
    const error = new TroupeError("budget_exceeded", message);
    this.cancel(error);
    throw error;
  }

  /** Completes the request with `answer`, once its output guards, if it has any, have passed it. */
  complete({ text, parsed, details, clientCalls, stopReason = "end" }: Partial<Answer> & { text: string }): void {
    const answer = { text, parsed, details, clientCalls, stopReason };
    const unmetChoice = this.open && this.toolExchange?.checkUse();
    if (unmetChoice) this.fail(unmetChoice);
    if (this.open && !this.guards?.checkOutput(answer)) this.conclude(answer);
  }

  /** Completes the request without asking its guards. */
  conclude({ text, parsed, details, clientCalls, stopReason }: Answer): void {
    this.#settle(() => {
      const { token, ledger } = this;
      const { usage, cost, citations } = ledger;
      const durationMs = this.conversation.clock.now() - this.acceptedAt;
      const reply: Reply = { token, text, turns: ledger.summaries(), usage, cost, stopReason, citations, durationMs };
      if (parsed !== undefined) reply.parsed = parsed;
      if (details !== undefined) reply.details = details;
      if (clientCalls && this.toolExchange) reply.clientCalls = clientCalls;
      return { status: "completed", reply };
    });
  }

  fail(reason: TroupeError): void {
    this.#settle(() => {
      const error = this.guards?.checksOutput ? guardedFailure(this, reason) : reason;
      const partial = this.ledger.entries.length > 0 ? this.ledger.work() : undefined;
      // The error may come from another request, so its `partial` is replaced with this request's own work.
      return { status: "failed", error: partial || error.partial ? error.with({ partial }) : error };
    }, reason);
  }

  /** Fails the request for a reason that is not the strategy's, and calls the strategy's `onCancel`. */
  cancel(error: TroupeError): void {
    if (!this.open) return;
    // Members forget a guarded request's turns, and a stopped turn may run again, so neither has calls to report.
    const remembered = this.isGuarded || error.code === "stopped" ? [] : [...this.inFlight];
    this.cancelledCalls = remembered.flatMap(({ turn }) => turn?.toolCalls ?? []);
    this.fail(error);
  }

  /** Ends this object and frees what it holds, and leaves the request open in the store. */
  suspend(): void {
    this.isSuspended = true;
    this.fail(suspended);
  }

  #settle(conclude: () => Outcome, error?: TroupeError): void {
    if (!this.open) return;
    // The request is marked closed first: withdrawing its turns runs abort listeners, which may try to settle it again.
    this.outcome = closing;
    this.flow?.stop(error);
    if (this.inFlight.size > 0) {
      // The turns' error events would repeat the message, which under output guards may quote an answer.
      const why = error && !this.isGuarded ? error.message : "The request no longer needs this turn.";
      const reason = error?.code === "stopped" ? error : new TroupeError("cancelled", why);
      for (const dispatch of this.inFlight) dispatch.withdraw(reason);
      this.inFlight.clear();
    }
    const outcome = conclude();
    this.outcome = outcome;
    if (this.approvals) this.conversation.ensemble.services.approvals.withdrawAll(this);
    this.guards?.settled();
    if (this.parent) handStepsToParent(this);
    this.persister?.settled();
    // `onCancel` may change the strategy's shared state, so it runs before the conversation takes its next request.
    if (this.cancelledCalls && this.begun) this.conversation.send({ type: "cancelled", request: this });
    this.context.runInAsyncScope(() => this.conversation.settled(this, outcome));
    for (const waiter of this.#waiters ?? []) waiter(outcome);
    this.#waiters = undefined;
    this.readers = undefined;
    this.eventLog = undefined;
  }
}

const suspended = new TroupeError("stopped", "The request has left memory, and waits in the store.");
const closing: Outcome = { status: "failed", error: new TroupeError("cancelled", "The request is being closed.") };
