import type { BackendEvent, MemberEvent, TurnEvent } from "../contracts/events.ts";
import type { ToolCall, TurnRecord } from "../contracts/status.ts";
import type { Place } from "../contracts/telemetry.ts";
import { addCost, type Cost, free } from "../values/cost.ts";
import type { TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Answer, Citation } from "../values/reply.ts";
import { addUsage, noUsage, type Usage } from "../values/usage.ts";
import type { Dispatch } from "./dispatch.ts";
import { holdsOn, withheldEvent } from "./guards/withholding.ts";
import type { Services } from "./host.ts";
import { type LedgerEntry, Spending, shownRecord, summaryOf } from "./ledger.ts";
import type { Request } from "./request.ts";

/** The turn as one request sees it: either the turn's own request, or a request that the turn is nested in. */
interface TurnView {
  request: Request;
  agent: string;
  /** Whether the turn's text will be that request's reply. */
  answers: boolean;
  entry?: LedgerEntry;
}

/** Records one turn's events and usage in its request and in every parent request, and passes them to streams and telemetry. */
export class TurnLog {
  readonly #views: TurnView[];
  readonly #top: TurnView;
  readonly #services: Services;
  /** While there are any, nothing that the turn writes reaches a stream or telemetry. */
  #holds: string[] | undefined;
  #record: TurnRecord | undefined;
  #citations: Citation[] | undefined;
  #number = 0;
  #step = 1;
  #reportedUsage = false;
  /**
   * What a replayed turn has reported so far. Its record keeps the usage from before the crash until the replay has
   * caught up with that, because the turn may be cancelled, or the process killed again, in between.
   */
  #replayed: Spending | undefined;

  constructor({ request, ref, answer }: Dispatch) {
    let view: TurnView = { request, agent: ref.name, answers: answer };
    this.#views = [view];
    for (let up = request.parent; up; up = up.request.parent) {
      view = { request: up.request, agent: up.prefix + view.agent, answers: view.answers && up.answers };
      this.#views.push(view);
    }
    this.#top = view;
    this.#holds = holdsOn(request);
    this.#services = request.conversation.ensemble.services;
  }

  /** The top-level request, which the caller made. */
  get outermost(): Request {
    return this.#top.request;
  }

  get toolCalls(): readonly ToolCall[] {
    return this.#record?.toolCalls ?? [];
  }

  get place(): Place & { token: string; agent: string } {
    const { request, agent } = this.#top;
    return { token: request.token, agent, ...request.conversation.place };
  }

  /**
   * Numbers the turn without adding it to a ledger. For a member that is an ensemble, whose inner turns are counted
   * instead, and for a function, which calls no model.
   */
  openUncounted(): void {
    this.#number = ++this.#top.request.turnCount;
  }

  open(id: string, agent: string, prompt: Prompt, backend: string, model: unknown): void {
    const { clock, telemetry } = this.#services;
    this.openUncounted();
    const startedAt = clock.now();
    const record = { agent, prompt, text: "", usage: noUsage, cost: free, startedAt, durationMs: 0, toolCalls: [] };
    this.#record = record;
    const earlier = this.#views[0]?.request.ledger.interrupted(id);
    if (earlier?.savesUsage) {
      Object.assign(record, { usage: earlier.record.usage, cost: earlier.record.cost });
      this.#replayed = new Spending();
    }
    const isInFlow = this.#views.some(hasStoredFlow);
    for (const view of this.#views) {
      view.entry = view.request.ledger.enter(id, view.agent, record, this.#holds);
      if (isInFlow) view.entry.savesUsage = true;
    }
    if (this.#top.entry) this.#top.entry.turn = this.#number;
    if (telemetry.hears("turn.started")) {
      const started = { ...this.place, turn: this.#number, prompt: this.#holds ? "" : prompt, backend };
      const event = typeof model === "string" ? { ...started, model } : started;
      telemetry.emit("turn.started", event, this.outermost.context);
    }
  }

  add(event: BackendEvent, step: number): void {
    if (this.#record) this.#enter(this.#record, event, step);
    this.publish(event, step);
  }

  publish(event: TurnEvent, step: number): void {
    const { request } = this.#top;
    const { telemetry } = this.#services;
    const shown = this.#holds ? withheldEvent(event) : event;
    if (!shown) return;
    const isObserved = telemetry.hears("turn.event");
    // Most deltas have no reader, and are then only appended to the log's text.
    if (shown.type === "text" && !isObserved && !request.readers) {
      const isFinal = shown.final === true && this.#top.answers;
      if (request.eventLog?.extendText(this.#number, step, shown.text, isFinal)) return;
    }
    const sourced = this.#sourced(shown, step);
    if (isObserved) telemetry.emit("turn.event", { event: sourced, ...request.conversation.place }, request.context);
    request.publish(sourced);
  }

  close(error: TroupeError | undefined): void {
    const record = this.#record;
    if (!record) return;
    const { clock, telemetry } = this.#services;
    record.durationMs = clock.now() - record.startedAt;
    if (this.#replayed && !error) this.#endReplay(record, this.#replayed);
    if (error) record.error = error.code;
    else if (!this.#reportedUsage) this.#spend(record, noUsage, null);
    for (const { request, entry } of this.#views) {
      if (entry) entry.unfinished = undefined;
      request.persister?.markDirty();
    }
    if (this.#citations) this.#cite(this.#citations, 0);
    if (telemetry.hears("turn.finished")) {
      const shown = shownRecord({ record, holds: this.#holds });
      const finished = { ...this.place, turn: this.#number, ...summaryOf(shown, this.#top.agent) };
      telemetry.emit("turn.finished", finished, this.outermost.context);
    }
  }

  /** For the guards' own dispatch: publishes the answer that they passed, and gives its citations to the parent requests. */
  release({ text, parsed, details, stopReason }: Answer, citations: Citation[]): void {
    // The first hold is that of these guards. Any others are those of guards further out.
    const outer = this.#holds?.slice(1);
    this.#holds = outer?.length ? outer : undefined;
    this.openUncounted();
    this.publish({ type: "text", text, final: true }, 1);
    this.publish({ type: "result", text, parsed, details, stopReason }, 1);
    if (!this.#views[0]?.request.parent?.isGuardAsk) this.#cite(citations, 1);
  }

  /** Adds citations to the views from `first` on. Since they quote text, they go no further than the next guards. */
  #cite(citations: Citation[], first: number): void {
    for (const { request } of this.#views.slice(first)) {
      request.ledger.citations.push(...citations);
      if (request.guards?.checksOutput || request.parent?.isGuardAsk) return;
    }
  }

  /** Adds the token, agent, turn and step to an event. Text deltas, by far the most common, avoid the slower spread. */
  #sourced(event: TurnEvent, step: number): MemberEvent {
    const { request, agent, answers } = this.#top;
    const { token } = request;
    const turn = this.#number;
    if (event.type !== "text") return { token, agent, turn, step, ...event };
    const { type, text, final } = event;
    return final && answers
      ? { token, agent, turn, step, type, text, final }
      : { token, agent, turn, step, type, text };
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
      case "tool_use": {
        const { id, name, input, providerExecuted } = event;
        record.toolCalls.push({ id, name, input, ...(providerExecuted && { providerExecuted: true }) });
        break;
      }
      case "tool_result": {
        const call = record.toolCalls.findLast(({ id }) => id === event.id);
        if (call) Object.assign(call, { output: event.output, isError: event.isError });
        break;
      }
      case "warning": {
        const warning = { message: event.message, ensemble: this.place.ensemble };
        this.#services.telemetry.emit("warning", warning, this.outermost.context);
        break;
      }
      case "result":
        record.text = event.text;
        this.#citations = event.citations;
        // An untyped backend may send any value here, and a stored record is readable only if these are strings.
        if (typeof event.model === "string") record.model = event.model;
        if (typeof event.responseId === "string") record.responseId = event.responseId;
        break;
    }
  }

  #spend(record: TurnRecord, usage: Usage, cost: Cost | null): void {
    if (this.#replayed) {
      this.#replayed.add(usage, cost);
      if (tokensIn(this.#replayed.usage) >= tokensIn(record.usage)) this.#endReplay(record, this.#replayed);
      return;
    }
    record.usage = addUsage(record.usage, usage);
    record.cost = addCost(record.cost, cost);
    for (const { request, entry } of this.#views) {
      request.ledger.add(usage, cost);
      if (entry?.savesUsage) request.persister?.markDirty();
    }
  }

  #endReplay(record: TurnRecord, { usage, cost }: Spending): void {
    this.#replayed = undefined;
    Object.assign(record, { usage, cost });
    for (const { request } of this.#views) {
      request.ledger.recount();
      request.persister?.markDirty();
    }
  }
}

const tokensIn = ({ inputTokens, outputTokens }: Usage) => inputTokens + outputTokens;

const hasStoredFlow = ({ request }: TurnView) => request.flow !== undefined && request.persister !== undefined;
