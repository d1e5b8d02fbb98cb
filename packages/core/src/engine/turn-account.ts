import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import type { TurnScope } from "../agent/job.ts";
import type { Decision, PendingCall } from "../approval.ts";
import type { TurnOutcome } from "../behavior.ts";
import { abortable } from "../clock.ts";
import { addCost, type Cost, free } from "../cost.ts";
import { TroupeError } from "../error.ts";
import type { BackendEvent, MemberEvent, TurnEvent } from "../events.ts";
import { nestedBackend } from "../nested.ts";
import type { OutputSpec } from "../output.ts";
import type { Message, Prompt } from "../prompt.ts";
import type { Reply } from "../reply.ts";
import type { Overrides } from "../request-options.ts";
import type { TurnRecord } from "../status.ts";
import { addUsage, noUsage, type Usage } from "../usage.ts";
import { delegate } from "./delegation.ts";
import type { Dispatch } from "./dispatch.ts";
import { summaryOf } from "./ledger.ts";
import type { Request } from "./request.ts";
import type { Services } from "./services.ts";
import { regainSlots } from "./slots.ts";

/** The turn as one request sees it: its own, or one that it is nested in. */
interface Share {
  request: Request;
  agent: string;
  /** Whether the turn's text will be that request's reply. */
  answers: boolean;
}

/** Instant turns chain through microtasks, which would keep timers and sockets waiting for as long as there is work. */
const turnsBetweenBreaths = 256;
const noMessages: readonly Message[] = [];

/** Enters one turn's events and spending in its request, and in every request above that. */
export class TurnAccount implements TurnScope {
  readonly dispatch: Dispatch;
  readonly id: string;
  /** The nested requests that it is waiting for. */
  children: Set<Request> | undefined;
  readonly #request: Request;
  readonly #services: Services;
  readonly #shares: Share[];
  readonly #top: Share;
  readonly #sessionBefore: unknown;
  #record: TurnRecord | undefined;
  #number = 0;
  #step = 1;
  #reportedUsage = false;
  readonly #waits = { decision: 0, slot: 0 };
  #ended = false;

  constructor(dispatch: Dispatch) {
    const { request, seat, answer, id, retries, memory } = dispatch;
    this.dispatch = dispatch;
    this.id = `${request.token}.${id}.${retries}`;
    this.#request = request;
    this.#services = request.conversation.ensemble.services;
    this.#sessionBefore = memory.session;
    let share: Share = { request, agent: seat.name, answers: answer };
    this.#shares = [share];
    for (let up = request.parent; up; up = up.request.parent) {
      share = { request: up.request, agent: up.prefix + share.agent, answers: share.answers && up.answers };
      this.#shares.push(share);
    }
    this.#top = share;
    if (request.activeTurns++ === 0) request.conversation.countRunning(1);
  }

  get messages(): readonly Message[] {
    const { options, seeded } = this.#request;
    return options.messages && !seeded?.has(this.dispatch.memory) ? options.messages : noMessages;
  }

  get output(): OutputSpec | undefined {
    if (!this.dispatch.answer) return undefined;
    return this.#request.options.output ?? this.#request.conversation.ensemble.definition.output;
  }

  get overrides(): Overrides | undefined {
    return this.#request.options.overrides;
  }

  /** Whether it waits for someone outside, or, with `orForSlot`, for a running slot. */
  isStalled(orForSlot: boolean): boolean {
    if (this.#waits.decision > 0 || (orForSlot && this.#waits.slot > 0)) return true;
    return !!this.children?.size && [...this.children].every((child) => child.isStalled(orForSlot));
  }

  ready(): Promise<void> | undefined {
    const slots = this.#regainSlots();
    return slots ?? (++this.#services.turnsTaken % turnsBetweenBreaths === 0 ? nextEventLoopTurn() : undefined);
  }

  start(prompt: Prompt): void {
    const { seat } = this.dispatch;
    const { clock, telemetry } = this.#services;
    // A nested member takes no turn of its own: those of its members count.
    const counts = seat.definition.backend !== nestedBackend;
    this.#request.checkBudget(counts ? 1 : 0);
    this.#number = ++this.#top.request.turnCount;
    if (!counts) return;
    const record = {
      agent: seat.name,
      prompt,
      text: "",
      usage: noUsage,
      cost: free,
      startedAt: clock.now(),
      durationMs: 0,
      toolCalls: [],
    };
    this.#record = record;
    for (const { request, agent } of this.#shares) request.ledger.entries.push({ agent, record });
    if (telemetry.hears("turn.started"))
      telemetry.emit("turn.started", { ...this.#place(), turn: this.#number, prompt });
  }

  checkBudget(): void {
    this.#request.checkBudget(0);
  }

  report(event: BackendEvent, step: number): void {
    if (this.#ended) return;
    if (this.#record) this.#enter(this.#record, event, step);
    this.#publish(event, step);
  }

  record<Result>(_key: string, work: () => Promise<Result>): Promise<Result> {
    return work();
  }

  async approve(call: PendingCall, step: number, signal: AbortSignal): Promise<Decision> {
    this.#assertLive(signal);
    const { approvals, clock } = this.#services;
    const approval = { ...call, ...this.#place(), id: `${this.id}.${step}.${call.callId}`, requestedAt: clock.now() };
    const decided = approvals.request(
      approval,
      this.#request.conversation.ensemble.limits.approvalTimeoutMs,
      signal,
      this,
    );
    this.#publish({ type: "approval", approval }, step);
    const decision = await this.#stalledFor("decision", decided);
    await this.#resumeWork(signal);
    return decision;
  }

  async delegate(ensemble: string, prompt: Prompt, key: string, signal: AbortSignal): Promise<Reply> {
    this.#assertLive(signal);
    try {
      return await delegate(this, ensemble, prompt, key, signal);
    } finally {
      await this.#resumeWork(signal);
    }
  }

  end({ error }: TurnOutcome): void {
    if (this.#ended) return;
    this.#ended = true;
    const { clock, telemetry, approvals } = this.#services;
    // A backend may end its turn and leave these behind.
    approvals.withdraw(this);
    for (const child of this.children ?? [])
      child.cancel(new TroupeError("cancelled", "The turn that asked has ended."));
    if (--this.#request.activeTurns === 0) this.#request.conversation.countRunning(-1);
    if (this.#request.options.messages && this.dispatch.memory.session !== this.#sessionBefore) {
      this.#request.seeded ??= new Set();
      this.#request.seeded.add(this.dispatch.memory);
    }

    const record = this.#record;
    if (!record) return;
    record.durationMs = clock.now() - record.startedAt;
    if (error) record.error = error.code;
    else if (!this.#reportedUsage) this.#spend(record, noUsage, null);
    if (telemetry.hears("turn.finished")) {
      telemetry.emit("turn.finished", { ...this.#place(), turn: this.#number, ...summaryOf(record, this.#top.agent) });
    }
  }

  #enter(record: TurnRecord, event: BackendEvent, step: number): void {
    switch (event.type) {
      case "text":
        record.text = step === this.#step ? record.text + event.text : event.text;
        this.#step = step;
        break;
      case "discard":
        record.text = "";
        break;
      case "usage":
        this.#reportedUsage = true;
        this.#spend(record, event.usage, event.cost ?? null);
        break;
      case "tool_use":
        record.toolCalls.push({ id: event.id, name: event.name, input: event.input });
        break;
      case "tool_result":
        Object.assign(record.toolCalls.findLast(({ id }) => id === event.id) ?? {}, {
          output: event.output,
          isError: event.isError,
        });
        break;
      case "warning":
        this.#services.telemetry.emit("warning", {
          message: event.message,
          ensemble: this.#request.conversation.ensembleName,
        });
        break;
      case "result":
        record.text = event.text;
        if (event.citations) for (const { request } of this.#shares) request.ledger.citations.push(...event.citations);
        break;
    }
  }

  #spend(record: TurnRecord, usage: Usage, cost: Cost | null): void {
    record.usage = addUsage(record.usage, usage);
    record.cost = addCost(record.cost, cost);
    for (const { request } of this.#shares) {
      request.ledger.add(usage, cost);
      request.conversation.tally.add(usage, cost);
      request.conversation.ensemble.tally.add(usage, cost);
    }
  }

  #publish(event: TurnEvent, step: number): void {
    const { request, agent, answers } = this.#top;
    const { telemetry } = this.#services;
    const heard = telemetry.hears("turn.event");
    if (!heard && !request.readers) return;
    const told: TurnEvent =
      event.type === "text" && event.final && !answers ? { type: "text", text: event.text } : event;
    const sourced: MemberEvent = { ...told, token: request.token, agent, turn: this.#number, step };
    if (heard)
      telemetry.emit("turn.event", {
        ensemble: request.conversation.ensembleName,
        conversation: request.conversation.id,
        event: sourced,
      });
    for (const read of request.readers ?? []) read(sourced);
  }

  #place(): { ensemble: string; conversation: string; token: string; agent: string } {
    const { request, agent } = this.#top;
    return {
      ensemble: request.conversation.ensembleName,
      conversation: request.conversation.id,
      token: request.token,
      agent,
    };
  }

  #assertLive(signal: AbortSignal): void {
    signal.throwIfAborted();
    if (this.#ended) throw new TroupeError("cancelled", "The turn has already ended.");
  }

  async #resumeWork(signal: AbortSignal): Promise<void> {
    const slots = signal.aborted || this.#ended ? undefined : this.#regainSlots();
    if (slots) await abortable(slots, signal);
  }

  #regainSlots(): Promise<void> | undefined {
    const granted = regainSlots(this.#request);
    return granted && this.#stalledFor("slot", granted).then(() => (this.#ended ? undefined : this.#regainSlots()));
  }

  async #stalledFor<Result>(what: "decision" | "slot", wait: Promise<Result>): Promise<Result> {
    this.#waits[what]++;
    // A microtask later, when the agent shows this turn as its own.
    queueMicrotask(() => this.#services.directory.releaseStalledSlots());
    try {
      return await wait;
    } finally {
      this.#waits[what]--;
    }
  }
}
