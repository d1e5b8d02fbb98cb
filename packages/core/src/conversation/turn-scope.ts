import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import type { TurnScope } from "../agent/job.ts";
import type { Decision, PendingCall } from "../contracts/approval.ts";
import {
  type Backend,
  type BackendOptions,
  type HandoffTool,
  sessionFormatOf,
  type Turn,
} from "../contracts/backend.ts";
import type { TurnOutcome } from "../contracts/behavior.ts";
import type { DelegationKey } from "../contracts/delegation-key.ts";
import type { BackendEvent } from "../contracts/events.ts";
import { functionBackend } from "../contracts/function-member.ts";
import { nestedBackend } from "../contracts/nested.ts";
import type { Overrides } from "../contracts/request-options.ts";
import type { ToolCall } from "../contracts/status.ts";
import { abortable } from "../platform/clock.ts";
import { TroupeError } from "../values/error.ts";
import { assertJson } from "../values/json.ts";
import type { OutputSpec } from "../values/output.ts";
import type { Message, Prompt } from "../values/prompt.ts";
import type { Reply } from "../values/reply.ts";
import type { RequestContext } from "../values/request-context.ts";
import { delegate } from "./delegation.ts";
import type { Dispatch } from "./dispatch.ts";
import type { Services } from "./host.ts";
import type { Request } from "./request.ts";
import { regainSlots } from "./slots.ts";
import { TurnLog } from "./turn-log.ts";

/** Every 256th turn yields to the event loop. Instant turns chain through microtasks, and would starve timers and sockets. */
const turnsBetweenYields = 256;
const noMessages: readonly Message[] = [];

/** Connects one turn to its request: the `maxRunning` slot, the budget, approvals, delegations and recorded steps. */
export class ConversationTurnScope implements TurnScope {
  readonly dispatch: Dispatch;
  readonly id: string;
  /** The nested requests that this turn is waiting for. */
  children: Set<Request> | undefined;
  ended = false;
  /** Set while the turn waits for a provider that is down. */
  outage: TroupeError | undefined;
  readonly #request: Request;
  readonly #services: Services;
  readonly #log: TurnLog;
  readonly #sessionBefore: unknown;
  #stepsRunning = 0;
  #hasProgressed = false;
  readonly #waits = { decision: 0, retry: 0, slot: 0 };

  constructor(dispatch: Dispatch) {
    const { request, id, retries, memory } = dispatch;
    this.dispatch = dispatch;
    this.id = `${request.token}.${id}.${retries}`;
    this.#request = request;
    this.#services = request.conversation.ensemble.services;
    this.#log = new TurnLog(dispatch);
    this.#sessionBefore = memory.data;
    if (request.activeTurns++ === 0) request.conversation.countRunning(1);
    request.persister?.markDirty();
  }

  get messages(): readonly Message[] {
    return this.#request.toolExchange?.messagesFor(this.dispatch, this.#unseenMessages) ?? this.#unseenMessages;
  }

  get #unseenMessages(): readonly Message[] {
    if (this.dispatch.messages) return this.dispatch.messages;
    const { options, guards, seeded } = this.#request;
    const messages = guards?.state.messages ?? options.messages;
    return messages && !seeded?.has(this.dispatch.session) ? messages : noMessages;
  }

  get output(): OutputSpec | undefined {
    if (this.dispatch.isGuard) return undefined;
    if (this.dispatch.ask) return this.dispatch.ask.options?.output;
    if (!this.dispatch.answer && !this.dispatch.output) return undefined;
    return this.#request.options.output ?? this.#request.conversation.ensemble.definition.output;
  }

  get handoffTools(): readonly HandoffTool[] | undefined {
    return this.dispatch.handoffTools;
  }

  get toolCalls(): readonly ToolCall[] {
    return this.#log.toolCalls;
  }

  get overrides(): Overrides | undefined {
    const { overrides } = this.#request.options;
    const ofAsk = this.dispatch.ask?.options?.overrides;
    return ofAsk ? { ...overrides, ...ofAsk } : overrides;
  }

  get requestContext(): RequestContext {
    return this.#request.requestContext;
  }

  get expectsAnotherTurn(): boolean {
    return !this.dispatch.ref.isCopy && expectsAnotherTurn(this.#request, this.dispatch.ref.name);
  }

  get waitsForProvider(): boolean {
    return this.#request.waitsForProvider;
  }

  /** Whether the turn waits for a decision, a retry, a provider or only stalled children. With `orForSlot`, or for a slot. */
  isStalled(orForSlot: boolean): boolean {
    if (this.#waits.decision + this.#waits.retry > 0 || (orForSlot && this.#waits.slot > 0)) return true;
    return !!this.children?.size && [...this.children].every((child) => child.isStalled(orForSlot));
  }

  /**
   * Whether the turn could be dropped and replayed later: it is stalled, and no other tool of it is still running. A turn
   * that waits to retry must stay loaded, because its delay is not saved.
   */
  get canSuspend(): boolean {
    return this.isStalled(true) && this.#waits.retry === 0 && this.#stepsRunning <= this.#waits.decision;
  }

  /** Like `canSuspend`, but the turn may also wait at the step gate, or for nested requests that are at work. */
  get isBetweenSteps(): boolean {
    const isHeld = !!this.#services.stepGate?.waitingCount(this);
    const isWaiting = isHeld || !!this.children?.size || this.isStalled(true);
    return isWaiting && this.#waits.retry === 0 && this.#stepsRunning <= this.#waits.decision;
  }

  /** Whether the turn has done nothing so far but read the steps that it has on record. */
  get isReplaying(): boolean {
    return !this.#hasProgressed && this.#stepsRunning === 0;
  }

  ready(): Promise<void> | undefined {
    const claimed = this.dispatch.ask?.claimed;
    if (claimed) return claimed.then(() => (this.ended ? undefined : this.ready()));
    const gate = this.#services.stepGate?.pass(this);
    if (gate) return gate.then(() => (this.ended ? undefined : this.ready()));
    const { persister } = this.#request;
    const slots = this.#regainSlots();
    const stored =
      persister &&
      (slots ? slots.then(() => (this.ended ? undefined : persister.beforeTurn(this))) : persister.beforeTurn(this));
    return (
      stored ?? slots ?? (++this.#services.turnsTaken % turnsBetweenYields === 0 ? nextEventLoopTurn() : undefined)
    );
  }

  start(prompt: Prompt, { model }: BackendOptions): void {
    const { ref, memory, isGuard } = this.dispatch;
    // Guards are no turn of the request, and run even if its last turn spent the budget. Only their asks count.
    if (isGuard) return;
    const { backend } = ref.definition;
    if (memory.format !== undefined && memory.format !== sessionFormatOf(backend)) {
      const message = `"${ref.name}" has moved to a backend that cannot read what it remembers (${memory.format}). Move it back, or reset the conversation.`;
      throw new TroupeError("invalid_config", message, { agent: ref.name });
    }
    const counts = backend !== nestedBackend && backend !== functionBackend;
    this.#request.checkBudget(counts && !this.#request.ledger.interrupted(this.id) ? 1 : 0);
    if (counts) this.#log.open(this.id, ref.name, prompt, backend.name, model);
    else this.#log.openUncounted();
  }

  runBackend(backend: Backend, turn: Turn): ReturnType<Backend["run"]> {
    return this.#request.toolExchange?.run(this.dispatch, backend, turn) ?? backend.run(turn);
  }

  checkBudget(): void {
    this.#request.checkBudget(0);
  }

  checkSession(session: unknown): void {
    if (this.#request.persister) assertJson(session, "the session");
  }

  report(event: BackendEvent, step: number): void {
    if (!this.ended && !this.dispatch.isGuard) this.#log.add(event, step);
  }

  beforeStep(key: string): Promise<void> | undefined {
    const { stepGate } = this.#services;
    // A step that begins during another step may be part of it, and holding it back would keep that step from ending.
    if (!stepGate || this.dispatch.steps?.has(key) || this.#stepsRunning > this.#waits.decision) return undefined;
    const gate = stepGate.pass(this);
    // A turn that is dropped at the gate has not crashed the process.
    if (gate) this.#request.persister?.endAttempt(this);
    return gate;
  }

  record<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    if (!this.#request.persister) return work();
    // The cast is safe because the stored value is what `work` returned in an earlier process.
    if (this.dispatch.steps?.has(key)) return Promise.resolve(structuredClone(this.dispatch.steps.get(key)) as Result);
    return this.#runStep(key, work);
  }

  /** Records a step's result. Resolves once the result is committed, so that the turn never runs ahead of the store. */
  keepStep(key: string, result: unknown): Promise<void> | undefined {
    const { persister } = this.#request;
    if (!persister || this.ended) return undefined;
    this.#hasProgressed = true;
    this.dispatch.steps ??= new Map();
    this.dispatch.steps.set(key, result);
    return persister.progressed();
  }

  async approve(call: PendingCall, step: number, signal: AbortSignal): Promise<Decision> {
    this.assertLive(signal);
    this.#hasProgressed = true;
    const { approvals, clock } = this.#services;
    const id = `${this.id}.${step}.${call.toolUseId ?? call.callId}`;
    const asked = { ...call, ...this.#log.place, id, requestedAt: clock.now() };
    const { approvalTimeoutMs } = this.#request.conversation.ensemble.limits;
    const { approval, decided, decision, isNew } = approvals.ask(this.#log.outermost, asked, approvalTimeoutMs);
    if (decision) return decision;
    this.#log.publish({ type: "approval", approval }, step);
    if (isNew) this.#request.persister?.progressed();
    else this.#request.persister?.endAttempt(this);
    const made = await this.#stalledFor("decision", abortable(decided, signal));
    await this.#resumeWork(signal);
    return made;
  }

  delegate(ensemble: string, prompt: Prompt, key: DelegationKey, signal: AbortSignal): Promise<Reply> {
    return this.waitForNested(() => delegate(this, ensemble, prompt, key, signal), signal);
  }

  /** Runs a nested request, and then waits until its outcome is committed and this request has its slot again. */
  async waitForNested<Result>(nested: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    this.assertLive(signal);
    try {
      return await nested();
    } finally {
      await this.#resumeWork(signal);
    }
  }

  waitForRetry(delay: Promise<void>): Promise<void> {
    return this.#stalledFor("retry", delay);
  }

  async waitForProvider(error: TroupeError, wait: () => Promise<void>, signal: AbortSignal): Promise<void> {
    this.assertLive(signal);
    const { outageWaits } = this.#services;
    this.outage = error;
    outageWaits.add(this);
    try {
      await this.#stalledFor("retry", abortable(wait(), signal));
    } finally {
      this.outage = undefined;
      outageWaits.delete(this);
    }
    await this.#resumeWork(signal);
  }

  end({ error }: TurnOutcome): void {
    if (this.ended) return;
    this.ended = true;
    const request = this.#request;
    const { session, memory, ref } = this.dispatch;
    // A backend may end its turn while approvals or delegations are still pending, so those are cancelled here.
    this.#services.approvals.withdrawAll(this.#log.outermost, this.id);
    for (const child of this.children ?? [])
      child.cancel(new TroupeError("cancelled", "The turn that asked has ended."));
    if (--request.activeTurns === 0) request.conversation.countRunning(-1);
    if (memory.data !== this.#sessionBefore) {
      request.markSeeded(session);
      this.dispatch.messages &&= noMessages;
    }
    if (memory.data !== undefined) memory.format ??= sessionFormatOf(ref.definition.backend);
    this.dispatch.steps = undefined;
    this.#log.close(error);
    request.persister?.progressed();
  }

  async #runStep<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    this.#stepsRunning++;
    try {
      const result = await work();
      await this.keepStep(key, result);
      return result;
    } finally {
      this.#stepsRunning--;
    }
  }

  assertLive(signal: AbortSignal): void {
    signal.throwIfAborted();
    if (this.ended) throw new TroupeError("cancelled", "The turn has already ended.");
  }

  /** Call after a wait. Resolves when the decision or result that ended it is committed, and the request has a slot again. */
  async #resumeWork(signal: AbortSignal): Promise<void> {
    await this.#request.conversation.persister?.committed();
    const slots = signal.aborted || this.ended ? undefined : this.#regainSlots();
    if (slots) await abortable(slots, signal);
  }

  #regainSlots(): Promise<void> | undefined {
    const granted = regainSlots(this.#request);
    return granted && this.#stalledFor("slot", granted).then(() => (this.ended ? undefined : this.#regainSlots()));
  }

  async #stalledFor<Result>(what: "decision" | "retry" | "slot", wait: Promise<Result>): Promise<Result> {
    this.#waits[what]++;
    // Deferred by a microtask, because `Agent.turn` may not point to this turn yet, and the check for a stall reads it.
    queueMicrotask(() => this.#services.registry.releaseStalledSlots());
    try {
      return await wait;
    } finally {
      this.#waits[what]--;
    }
  }
}

/**
 * Guesses whether the session of `agent` will get another turn after this one: because its strategy says so, or because
 * the caller named the conversation in order to come back to it. The default conversation often has a single request.
 */
function expectsAnotherTurn({ conversation, parent }: Request, agent: string): boolean {
  const { strategy, plan } = conversation.ensemble.definition;
  if (strategy.asksAgain?.(plan, agent)) return true;
  if (conversation.info.history !== "keep") return false;
  if (!parent) return conversation.kind === "named";
  return expectsAnotherTurn(parent.request, parent.prefix.slice(0, parent.prefix.indexOf("/")));
}
