import { Activity } from "../agent/activity.ts";
import { type Approval, type Decision, decisionSchema } from "../approval.ts";
import type { Backend } from "../backend.ts";
import { type Clock, systemClock } from "../clock.ts";
import type { EnsembleDefinition } from "../definition.ts";
import { TroupeError } from "../error.ts";
import { cloneJson } from "../json.ts";
import type { Limits } from "../limits.ts";
import { nestedBackend } from "../nested.ts";
import type { OutputSpec } from "../output.ts";
import { parseInput } from "../parse-input.ts";
import type { PromptInput } from "../prompt.ts";
import type { Outcome, Reply } from "../reply.ts";
import {
  type ConversationOption,
  type PageOptions,
  parseCloseOptions,
  parseConversationOption,
  parseDrainOptions,
  parseHistoryOptions,
  parsePageOptions,
  parseRequest,
  parseWaitOptions,
  type RequestOptions,
  type WaitOptions,
} from "../request-options.ts";
import type { HistoryEntry, Page, Status } from "../status.ts";
import { Telemetry, type TelemetryEvents } from "../telemetry.ts";
import type { Drained, Finished, Polled, ReplyFor, StreamFor, Troupe } from "../troupe.ts";
import { Approvals } from "./approvals.ts";
import { allSettled, drain, poll, replyOf, wait } from "./collecting.ts";
import type { Conversation } from "./conversation.ts";
import { Deadlocks } from "./deadlocks.ts";
import { Directory } from "./directory.ts";
import { Ensemble } from "./ensemble.ts";
import { EventStream } from "./event-stream.ts";
import { whyUnavailable, whyUnpriced } from "./preflight.ts";
import { type Services, trackShutdown } from "./services.ts";
import { type Listener, submit } from "./submit.ts";

/** Replaces a member's backend, to record it or to stand in for it. Nested ensembles are wrapped through their own members. */
export type WrapBackend = (backend: Backend, place: { ensemble: string; member: string }) => Backend;

export interface EngineOptions<Spec> {
  /** Checks what `start` is given. */
  define(spec: Spec): EnsembleDefinition | Promise<EnsembleDefinition>;
  limits?: Limits;
  clock?: Clock;
  /** Leaves `init` and `preRun` until an agent's first use, for a program that will ask only one ensemble. */
  lazy?: boolean;
  wrapBackend?: WrapBackend;
  /** Frees what the ensembles shared, once they have all stopped. */
  onClose?(): void | Promise<void>;
}

/** The in-process engine. */
export class Engine<Spec> implements Troupe<Spec> {
  readonly #options: EngineOptions<Spec>;
  readonly #services: Services;
  #closing: Promise<void> | undefined;
  #closed = false;

  constructor(options: EngineOptions<Spec>) {
    const { clock = systemClock } = options;
    const telemetry = new Telemetry();
    this.#options = options;
    this.#services = {
      clock,
      telemetry,
      peers: { ask: this.ask.bind(this), tell: this.tell.bind(this), notify: this.notify.bind(this) },
      directory: new Directory(),
      approvals: new Approvals(clock, telemetry),
      deadlocks: new Deadlocks(),
      shutdowns: new Set(),
      turnsTaken: 0,
    };
  }

  /** Starts ensembles that may refer to each other: all of them, or none. */
  async load(definitions: readonly EnsembleDefinition[]): Promise<void> {
    const { directory, telemetry } = this.#services;
    const ensembles = definitions.map(
      (definition) => new Ensemble(this.#wrapped(definition), this.#options.limits, this.#services),
    );
    for (const ensemble of ensembles) ensemble.unavailable = await whyUnavailable(ensemble.definition);
    this.#assertAccepting();
    directory.add(ensembles);
    try {
      for (const ensemble of ensembles) {
        const unpriced =
          ensemble.definition.budget?.maxCostUsd && (await whyUnpriced(directory.membersUnder(ensemble)));
        if (unpriced)
          throw new TroupeError("invalid_config", `The budget of "${ensemble.name}" cannot be kept: ${unpriced}`);
      }
      this.#assertAccepting();
      if (!this.#options.lazy) await Promise.all(ensembles.map((ensemble) => ensemble.initialize()));
    } catch (error) {
      await Promise.all(ensembles.map((ensemble) => this.#stop(ensemble, `"${ensemble.name}" failed to start.`)));
      throw error;
    }
    for (const { name } of ensembles) telemetry.emit("ensemble.started", { ensemble: name });
  }

  async start(spec: Spec): Promise<void> {
    this.#assertAccepting();
    await this.load([await this.#options.define(spec)]);
  }

  async stop(name: string): Promise<void> {
    const ensemble = this.#find(name);
    await this.#stop(ensemble, `"${ensemble.name}" was stopped.`);
  }

  async list(): Promise<string[]> {
    return this.#services.directory.names();
  }

  async ask<Output extends OutputSpec = never>(
    name: string,
    prompt: PromptInput,
    options?: RequestOptions<Output>,
  ): Promise<ReplyFor<Output>> {
    const outcome = await new Promise<Outcome>((end, reject) => {
      this.#submit(name, prompt, options, { end }).catch(reject);
    });
    // The backend has validated `parsed` against `output`, which the types cannot see.
    return replyOf(outcome) as ReplyFor<Output>;
  }

  stream<Output extends OutputSpec = never>(
    name: string,
    prompt: PromptInput,
    options?: RequestOptions<Output>,
  ): StreamFor<Output> {
    const stream: StreamFor<OutputSpec> = new EventStream(
      async (sink) => void (await this.#submit(name, prompt, options, sink)),
    );
    return stream as StreamFor<Output>;
  }

  tell(name: string, prompt: PromptInput, options?: RequestOptions): Promise<string> {
    return this.#submit(name, prompt, options);
  }

  async poll(name: string, token: string): Promise<Polled> {
    return poll(this.#find(name), token);
  }

  async wait(name: string, token: string, options?: WaitOptions): Promise<Reply> {
    return wait(this.#find(name), token, parseWaitOptions(options));
  }

  async inbox(name: string, options?: ConversationOption): Promise<Finished[]> {
    const { results } = this.#find(name);
    return results.collect(results.uncollected(parseConversationOption(options).conversation));
  }

  async drain(name: string, options?: ConversationOption & WaitOptions): Promise<Drained> {
    return drain(this.#find(name), parseDrainOptions(options));
  }

  async cancel(name: string, token: string): Promise<boolean> {
    const request = this.#find(name).requests.get(token);
    request?.cancel(new TroupeError("cancelled", `The request ${token} was cancelled.`));
    return request !== undefined;
  }

  async notify(name: string, event: unknown, options?: ConversationOption): Promise<void> {
    const { conversation } = parseConversationOption(options);
    const { conversations } = this.#find(name);
    let copy: unknown;
    try {
      copy = cloneJson(event, "event");
    } catch (thrown) {
      throw TroupeError.from(thrown, "invalid_input", "Invalid event");
    }
    await conversations.open(conversation).notify(copy);
  }

  async interrupt(name: string, options?: ConversationOption): Promise<void> {
    this.#conversation(name, options)?.interrupt();
  }

  async resume(name: string, options?: ConversationOption): Promise<void> {
    this.#conversation(name, options)?.resume();
  }

  async reset(name: string, options?: ConversationOption): Promise<void> {
    const conversation = this.#conversation(name, options);
    await conversation?.ensemble.stopConversations(
      [conversation],
      new TroupeError("cancelled", "The conversation was reset."),
    );
  }

  async status(name: string, options?: ConversationOption): Promise<Status> {
    return this.#find(name).status(parseConversationOption(options).conversation);
  }

  async history(name: string, options?: ConversationOption & PageOptions): Promise<Page<HistoryEntry>> {
    const { conversation, limit, after } = parseHistoryOptions(options);
    return this.#find(name).conversations.find(conversation)?.history.page(limit, after) ?? { items: [] };
  }

  async conversations(name: string, options?: PageOptions): Promise<Page<string>> {
    const { limit, after } = parsePageOptions(options);
    return this.#find(name).conversations.page(limit, after);
  }

  async approvals(): Promise<Approval[]> {
    return this.#services.approvals.list();
  }

  async decide(id: string, decision: Decision): Promise<void> {
    this.#services.approvals.decide(id, parseInput(decisionSchema, decision, "decision"));
  }

  on<Name extends keyof TelemetryEvents>(event: Name, listener: (event: TelemetryEvents[Name]) => unknown): () => void {
    return this.#services.telemetry.on(event, listener);
  }

  async close(options?: { graceMs?: number }): Promise<void> {
    const { graceMs } = parseCloseOptions(options);
    this.#closing ??= this.#close(graceMs);
    await this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(graceMs: number): Promise<void> {
    const services = this.#services;
    const open = () => services.directory.all().flatMap(({ requests }) => [...requests.values()]);
    // Running out of grace is no failure: what is still open is stopped next.
    if (graceMs > 0) await allSettled({ services }, open(), { timeoutMs: graceMs }, "The grace").catch(() => {});
    this.#closed = true;
    for (const ensemble of services.directory.all()) this.#stop(ensemble, "The troupe was closed.");
    while (services.shutdowns.size > 0) await Promise.all(services.shutdowns);
    await this.#options.onClose?.();
  }

  async #stop(ensemble: Ensemble, reason: string): Promise<void> {
    this.#services.directory.remove(ensemble);
    await trackShutdown(this.#services, ensemble.stop(new TroupeError("stopped", reason)));
    this.#services.telemetry.emit("ensemble.stopped", { ensemble: ensemble.name });
  }

  /** Runs up to the acceptance without pausing, where it can, so that requests keep the order of the calls. */
  async #submit(name: string, input: PromptInput, given: unknown, listener?: Listener): Promise<string> {
    const { prompt, options } = parseRequest(input, given);
    const ensemble = this.#find(name);
    const budgetsCost = options.budget?.maxCostUsd ?? (options.overrides && ensemble.definition.budget?.maxCostUsd);
    const unpriced =
      budgetsCost && (await whyUnpriced(this.#services.directory.membersUnder(ensemble), options.overrides));
    if (unpriced) throw new TroupeError("invalid_input", unpriced);
    // While open requests have their grace, their agents may still ask each other.
    if (this.#closing && !Activity.current()) this.#assertAccepting();
    return submit(this.#find(name), prompt, options, listener);
  }

  #wrapped(definition: EnsembleDefinition): EnsembleDefinition {
    const { wrapBackend } = this.#options;
    if (!wrapBackend) return definition;
    const members = definition.members.map((member) =>
      member.backend === nestedBackend
        ? member
        : { ...member, backend: wrapBackend(member.backend, { ensemble: definition.name, member: member.name }) },
    );
    return { ...definition, members };
  }

  #find(name: string): Ensemble {
    if (this.#closed) this.#assertAccepting();
    return this.#services.directory.get(name);
  }

  #conversation(name: string, options: ConversationOption | undefined): Conversation | undefined {
    return this.#find(name).conversations.find(parseConversationOption(options).conversation);
  }

  #assertAccepting(): void {
    if (this.#closing || this.#closed) throw new TroupeError("stopped", "The troupe has been closed. Create another.");
  }
}
