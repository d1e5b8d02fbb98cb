import type { BackendEvent, MemberEvent, TurnEvent } from "../contracts/events.ts";
import type { TurnRecord } from "../contracts/status.ts";
import type { Place } from "../contracts/telemetry.ts";
import { addCost, type Cost, free } from "../values/cost.ts";
import type { TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Citation } from "../values/reply.ts";
import { addUsage, noUsage, type Usage } from "../values/usage.ts";
import type { Dispatch } from "./dispatch.ts";
import type { Services } from "./host.ts";
import { type LedgerEntry, summaryOf } from "./ledger.ts";
import type { Request } from "./request.ts";

/** The turn as one request sees it: its own, or one that it is nested in. */
interface Share {
  request: Request;
  agent: string;
  /** Whether the turn's text will be that request's reply. */
  answers: boolean;
  entry?: LedgerEntry;
}

/** Enters one turn's events and spending in its request and in every request above that, and tells whoever listens. */
export class TurnLog {
  readonly #shares: Share[];
  readonly #top: Share;
  readonly #services: Services;
  #record: TurnRecord | undefined;
  #citations: Citation[] | undefined;
  #number = 0;
  #step = 1;
  #reportedUsage = false;

  constructor({ request, ref, answer }: Dispatch) {
    let share: Share = { request, agent: ref.name, answers: answer };
    this.#shares = [share];
    for (let up = request.parent; up; up = up.request.parent) {
      share = { request: up.request, agent: up.prefix + share.agent, answers: share.answers && up.answers };
      this.#shares.push(share);
    }
    this.#top = share;
    this.#services = request.conversation.ensemble.services;
  }

  /** The request that the caller made. */
  get outermost(): Request {
    return this.#top.request;
  }

  get place(): Place & { token: string; agent: string } {
    const { request, agent } = this.#top;
    return { token: request.token, agent, ...request.conversation.place };
  }

  /** For a nested member, whose events are passed on but whose members' turns are the ones that count. */
  openUncounted(): void {
    this.#number = ++this.#top.request.turnCount;
  }

  open(id: string, agent: string, prompt: Prompt, backend: string, model: unknown): void {
    const { clock, telemetry } = this.#services;
    this.openUncounted();
    const record = {
      agent,
      prompt,
      text: "",
      usage: noUsage,
      cost: free,
      startedAt: clock.now(),
      durationMs: 0,
      toolCalls: [],
    };
    this.#record = record;
    for (const share of this.#shares) share.entry = share.request.ledger.enter(id, share.agent, record);
    if (telemetry.hears("turn.started")) {
      const started = { ...this.place, turn: this.#number, prompt, backend };
      telemetry.emit(
        "turn.started",
        typeof model === "string" ? { ...started, model } : started,
        this.outermost.context,
      );
    }
  }

  add(event: BackendEvent, step: number): void {
    if (this.#record) this.#enter(this.#record, event, step);
    this.publish(event, step);
  }

  publish(event: TurnEvent, step: number): void {
    const { request } = this.#top;
    const { telemetry } = this.#services;
    const heard = telemetry.hears("turn.event");
    if (!heard && !request.readers) return;
    const sourced = this.#sourced(event, step);
    if (heard) telemetry.emit("turn.event", { event: sourced, ...request.conversation.place }, request.context);
    for (const read of request.readers ?? []) read(sourced);
  }

  close(error: TroupeError | undefined): void {
    const record = this.#record;
    if (!record) return;
    const { clock, telemetry } = this.#services;
    record.durationMs = clock.now() - record.startedAt;
    if (error) record.error = error.code;
    else if (!this.#reportedUsage) this.#spend(record, noUsage, null);
    for (const { request, entry } of this.#shares) {
      if (entry) entry.unfinished = undefined;
      if (this.#citations) request.ledger.citations.push(...this.#citations);
      request.persister?.markDirty();
    }
    if (telemetry.hears("turn.finished")) {
      const finished = { ...this.place, turn: this.#number, ...summaryOf(record, this.#top.agent) };
      telemetry.emit("turn.finished", finished, this.outermost.context);
    }
  }

  /** Deltas are most events by far, and writing one out is faster than a spread. */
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
      case "tool_use":
        record.toolCalls.push({
          id: event.id,
          name: event.name,
          input: event.input,
          ...(event.providerExecuted && { providerExecuted: true }),
        });
        break;
      case "tool_result":
        Object.assign(record.toolCalls.findLast(({ id }) => id === event.id) ?? {}, {
          output: event.output,
          isError: event.isError,
        });
        break;
      case "warning":
        this.#services.telemetry.emit(
          "warning",
          { message: event.message, ensemble: this.place.ensemble },
          this.outermost.context,
        );
        break;
      case "result":
        record.text = event.text;
        this.#citations = event.citations;
        // A backend in JavaScript may send any value, and the store reads back only strings.
        if (typeof event.model === "string") record.model = event.model;
        if (typeof event.responseId === "string") record.responseId = event.responseId;
        break;
    }
  }

  #spend(record: TurnRecord, usage: Usage, cost: Cost | null): void {
    record.usage = addUsage(record.usage, usage);
    record.cost = addCost(record.cost, cost);
    for (const { request } of this.#shares) request.ledger.add(usage, cost);
  }
}
