import { Activity } from "../agent/activity.ts";
import { type Approval, type Decision, decisionSchema } from "../approval.ts";
import { type Clock, systemClock } from "../clock.ts";
import type { EnsembleDefinition } from "../definition.ts";
import { Durability, type DurableOptions } from "../durable/durability.ts";
import { TroupeError } from "../error.ts";
import { cloneJson } from "../json.ts";
import { normalizeName } from "../name.ts";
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
import { drain, poll, replyOf, wait } from "./collecting.ts";
import type { Conversation } from "./conversation.ts";
import { Deadlocks } from "./deadlocks.ts";
import { Directory } from "./directory.ts";
import type { Ensemble } from "./ensemble.ts";
import { EventStream } from "./event-stream.ts";
import { Lifecycle, type LifecycleOptions } from "./lifecycle.ts";
import { whyUnpriced } from "./preflight.ts";
import type { Services } from "./services.ts";
import { type Listener, submit } from "./submit.ts";

export interface EngineOptions<Spec> extends LifecycleOptions<Spec> {
  clock?: Clock;
  /** The JSON Schema of a request's `output`. It throws if that is no schema. */
  describeOutput(output: OutputSpec): Record<string, unknown>;
  durable?: DurableOptions<Spec>;
}

/** The in-process engine. With a store, no call returns before what it reports is on disk. */
export class Engine<Spec> implements Troupe<Spec> {
  readonly #services: Services;
  readonly #lifecycle: Lifecycle<Spec>;
  readonly #durability: Durability<Spec> | undefined;

  constructor({ clock = systemClock, describeOutput, durable, ...options }: EngineOptions<Spec>) {
    const telemetry = new Telemetry();
    this.#services = {
      clock,
      telemetry,
      describeOutput,
      peers: { ask: this.ask.bind(this), tell: this.tell.bind(this), notify: this.notify.bind(this) },
      directory: new Directory(),
      approvals: new Approvals(clock, telemetry),
      deadlocks: new Deadlocks(),
      shutdowns: new Set(),
      turnsTaken: 0,
      dispatchesPosted: 0,
    };
    this.#durability = durable && new Durability(durable, this.#services);
    this.#services.journal = this.#durability?.journal;
    this.#lifecycle = new Lifecycle(options, this.#services, this.#durability);
  }

  /** Starts a config's ensembles, which may refer to each other: all of them, or none. */
  load(definitions: readonly EnsembleDefinition[]): Promise<void> {
    return this.#lifecycle.load(definitions);
  }

  /** Reports, as telemetry, trouble in something that runs beside the engine. */
  warn(message: string): void {
    this.#services.telemetry.warn(undefined, message);
  }

  start(spec: Spec): Promise<void> {
    return this.#lifecycle.start(spec);
  }

  async stop(name: string): Promise<void> {
    await this.#lifecycle.stop(this.#find(name));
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
    return this.#onceStored(poll(this.#readable(name), token));
  }

  async wait(name: string, token: string, options?: WaitOptions): Promise<Reply> {
    return replyOf(await this.#onceStored(await wait(this.#readable(name), token, parseWaitOptions(options))));
  }

  async inbox(name: string, options?: ConversationOption): Promise<Finished[]> {
    const { results } = this.#readable(name);
    return this.#onceStored(results.collect(results.uncollected(parseConversationOption(options).conversation)));
  }

  async drain(name: string, options?: ConversationOption & WaitOptions): Promise<Drained> {
    return this.#onceStored(await drain(this.#readable(name), parseDrainOptions(options)));
  }

  async cancel(name: string, token: string): Promise<boolean> {
    const request = this.#find(name).requests.get(token);
    request?.cancel(new TroupeError("cancelled", `The request ${token} was cancelled.`));
    return this.#onceStored(request !== undefined);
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
    return this.#onceStored(await conversations.open(conversation).notify(copy));
  }

  async interrupt(name: string, options?: ConversationOption): Promise<void> {
    this.#conversation(name, options)?.interrupt();
  }

  async resume(name: string, options?: ConversationOption): Promise<void> {
    return this.#onceStored(this.#conversation(name, options)?.resume());
  }

  async reset(name: string, options?: ConversationOption): Promise<void> {
    const conversation = this.#conversation(name, options);
    const reason = new TroupeError("cancelled", "The conversation was reset.");
    return this.#onceStored(await conversation?.ensemble.stopConversations([conversation], reason));
  }

  async status(name: string, options?: ConversationOption): Promise<Status> {
    this.#services.journal?.commitNow();
    return this.#find(name).status(parseConversationOption(options).conversation);
  }

  async history(name: string, options?: ConversationOption & PageOptions): Promise<Page<HistoryEntry>> {
    const { conversation, limit, after } = parseHistoryOptions(options);
    const { keeper, conversations } = this.#readable(name);
    this.#services.journal?.commitNow();
    if (keeper) return keeper.results.history(conversation, limit, after);
    return conversations.find(conversation)?.history.page(limit, after) ?? { items: [] };
  }

  async conversations(name: string, options?: PageOptions): Promise<Page<string>> {
    const { limit, after } = parsePageOptions(options);
    this.#services.journal?.commitNow();
    return this.#readable(name).conversations.page(limit, after);
  }

  async approvals(): Promise<Approval[]> {
    return this.#onceStored(this.#services.approvals.list());
  }

  async decide(id: string, decision: Decision): Promise<void> {
    return this.#onceStored(this.#services.approvals.decide(id, parseInput(decisionSchema, decision, "decision")));
  }

  on<Name extends keyof TelemetryEvents>(event: Name, listener: (event: TelemetryEvents[Name]) => unknown): () => void {
    return this.#services.telemetry.on(event, listener);
  }

  async close(options?: { graceMs?: number }): Promise<void> {
    await this.#lifecycle.close(parseCloseOptions(options).graceMs);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Runs up to the acceptance without pausing, where it can, so that requests keep the order of the calls. */
  async #submit(name: string, input: PromptInput, given: unknown, listener?: Listener): Promise<string> {
    const { prompt, options } = parseRequest(input, given);
    const { definition } = this.#find(name);
    const budgetsCost = options.budget?.maxCostUsd ?? (options.overrides && definition.budget?.maxCostUsd);
    const unpriced =
      budgetsCost && (await whyUnpriced(this.#services.directory.membersUnder(definition), options.overrides));
    if (unpriced) throw new TroupeError("invalid_input", unpriced);
    // While open requests have their grace, their agents may still ask each other.
    if (this.#lifecycle.phase === "closing" && !Activity.current()) this.#lifecycle.assertOpen();
    return submit(this.#find(name), prompt, options, listener);
  }

  #onceStored<Value>(value: Value): Value | Promise<Value> {
    return this.#services.journal?.committed()?.then(() => value) ?? value;
  }

  #find(name: string): Ensemble {
    if (this.#lifecycle.phase === "closed") this.#lifecycle.assertOpen();
    return this.#services.directory.get(name);
  }

  /** Results and history outlive their ensemble in a store. */
  #readable(name: string): Ensemble {
    const isAbsent = this.#durability && this.#lifecycle.phase !== "closed" && !this.#services.directory.has(name);
    return (isAbsent && this.#durability.absent(normalizeName(String(name)))) || this.#find(name);
  }

  #conversation(name: string, options: ConversationOption | undefined): Conversation | undefined {
    return this.#find(name).conversations.find(parseConversationOption(options).conversation);
  }
}
