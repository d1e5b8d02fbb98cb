import { type AddressRange, addressOf, everyAddress, isIn, rangeOf } from "../address.ts";
import { Activity } from "../agent/activity.ts";
import { type Approval, type Decision, decisionSchema } from "../approval.ts";
import { copyOf } from "../copy.ts";
import { TroupeError } from "../error.ts";
import { parseJsonInput } from "../json.ts";
import { nameSchema } from "../name.ts";
import type { OutputSpec } from "../output.ts";
import { parseInput } from "../parse-input.ts";
import type { PromptInput } from "../prompt.ts";
import type { Outcome, Reply } from "../reply.ts";
import {
  type ConversationOption,
  defaultConversation,
  type PageOptions,
  parseCloseOptions,
  parseConversationOption,
  parseDrainOptions,
  parseHistoryOptions,
  parsePageOptions,
  parseRequest,
  parseRequestsOptions,
  parseWaitOptions,
  type RequestOptions,
  type WaitOptions,
} from "../request-options.ts";
import type { HistoryEntry, Page, RequestRecord, Status } from "../status.ts";
import type { TelemetryEvents } from "../telemetry.ts";
import type { Drained, Finished, HostedTroupe, Polled, ReplyFor, Shelf, StreamFor } from "../troupe.ts";
import { drain, poll, replyOf, unknownToken, wait } from "./collecting.ts";
import type { Conversation } from "./conversation.ts";
import type { Ensemble } from "./ensemble.ts";
import { EventStream } from "./event-stream.ts";
import type { Lifecycle } from "./lifecycle.ts";
import { assertNoFilter } from "./no-filter.ts";
import { findRecord, recordsPage } from "./records.ts";
import { assertOwner } from "./refusals.ts";
import type { Services } from "./services.ts";
import type { Shelves } from "./shelf.ts";
import { type Listener, submitPriced } from "./submit.ts";

interface Parts<Spec> {
  services: Services;
  lifecycle: Lifecycle<Spec>;
  shelves: Shelves;
}

/** The `Troupe` interface, for the engine's owner or for one tenant. With a store, no call returns before what it reports is on disk. */
export class FrontDesk<Spec> implements HostedTroupe<Spec> {
  readonly #parts: Parts<Spec>;
  readonly #services: Services;
  readonly #lifecycle: Lifecycle<Spec>;
  readonly #tenant: string | undefined;
  /** Whose tokens it may look at: the owner, anyone's. */
  readonly #visible: AddressRange;

  constructor(parts: Parts<Spec>, tenant: string | undefined) {
    this.#parts = parts;
    this.#services = parts.services;
    this.#lifecycle = parts.lifecycle;
    this.#tenant = tenant;
    this.#visible = tenant === undefined ? everyAddress : rangeOf(tenant);
  }

  forTenant(tenant: string): HostedTroupe<Spec> {
    assertOwner(this.#tenant, "act for another");
    return new FrontDesk(this.#parts, parseInput(nameSchema, tenant, "tenant"));
  }

  get shelf(): Shelf {
    const { shelves } = this.#parts;
    const keyFor = (key: string) => JSON.stringify([this.#tenant ?? null, key]);
    return {
      get: async (key) => JSON.parse(shelves.get(keyFor(key)) ?? "null") ?? undefined,
      set: async (key, value) => shelves.set(keyFor(key), JSON.stringify(parseJsonInput(value, "value"))),
    };
  }

  async start(spec: Spec): Promise<void> {
    assertOwner(this.#tenant, "start an ensemble");
    await this.#lifecycle.start(spec);
  }

  async stop(name: string): Promise<void> {
    assertOwner(this.#tenant, "stop an ensemble");
    await Activity.awaitShutdown(this.#lifecycle.stop(this.#lifecycle.running(name)));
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
    const stream: StreamFor<never> = new EventStream(
      async (sink) => void (await this.#submit(name, prompt, options, sink)),
    );
    return stream as StreamFor<Output>;
  }

  tell(name: string, prompt: PromptInput, options?: RequestOptions): Promise<string> {
    return this.#submit(name, prompt, options);
  }

  async poll(name: string, token: string): Promise<Polled> {
    return this.#onceStored(copyOf(poll(this.#holderOf(name, token), token)));
  }

  async wait(name: string, token: string, options?: WaitOptions): Promise<Reply> {
    return replyOf(await this.#onceStored(await wait(this.#holderOf(name, token), token, parseWaitOptions(options))));
  }

  async inbox(name: string, options?: ConversationOption): Promise<Finished[]> {
    const { results } = this.#lifecycle.readable(name);
    const range = rangeOf(this.#tenant, parseConversationOption(options).conversation);
    return this.#onceStored(copyOf(results.collect(results.collectable(range))));
  }

  async drain(name: string, options?: ConversationOption & WaitOptions): Promise<Drained> {
    const { conversation, ...waiting } = parseDrainOptions(options);
    return this.#onceStored(await drain(this.#lifecycle.readable(name), rangeOf(this.#tenant, conversation), waiting));
  }

  async cancel(name: string, token: string): Promise<boolean> {
    const request = this.#lifecycle.running(name).requests.get(token);
    if (!request || !isIn(this.#visible, request.conversation.address)) return false;
    request.cancel(new TroupeError("cancelled", `The request ${token} was cancelled.`));
    return this.#onceStored(true);
  }

  async notify(name: string, event: unknown, options?: ConversationOption): Promise<void> {
    const copy = parseJsonInput(event, "event");
    return this.#onceStored(
      await this.#lifecycle.running(name).conversations.open(this.#addressIn(options)).notify(copy),
    );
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
    if (conversation) await Activity.awaitShutdown(conversation.ensemble.stopConversations([conversation], reason));
    return this.#onceStored(undefined);
  }

  async status(name: string, options?: ConversationOption): Promise<Status> {
    const isOfAll = this.#tenant === undefined && options?.conversation === undefined;
    this.#services.journal?.commitNow();
    return copyOf(this.#lifecycle.running(name).status(this.#addressIn(options), isOfAll, this.#visible));
  }

  async history(name: string, options?: ConversationOption & PageOptions): Promise<Page<HistoryEntry>> {
    const { conversation, limit, after } = parseHistoryOptions(options);
    const { keeper, conversations } = this.#upToDate(name);
    const address = addressOf(this.#tenant, conversation);
    return (
      keeper?.results.history(address, limit, after) ??
      copyOf(conversations.find(address)?.history.page(limit, after)) ?? { items: [] }
    );
  }

  async conversations(name: string, options?: PageOptions): Promise<Page<string>> {
    const { limit, after } = parsePageOptions(options);
    return this.#upToDate(name).conversations.page(this.#tenant, limit, after);
  }

  async request(name: string, token: string): Promise<RequestRecord> {
    const ensemble = this.#upToDate(name);
    const record = findRecord(ensemble, this.#visible, String(token));
    if (record) return copyOf(record);
    throw unknownToken(ensemble, token, this.#tenant === undefined);
  }

  async requests(name: string, options?: PageOptions): Promise<Page<RequestRecord>> {
    const { limit, after } = parseRequestsOptions(options);
    return copyOf(recordsPage(this.#upToDate(name), this.#visible, limit, after));
  }

  async approvals(filter?: unknown): Promise<Approval[]> {
    assertNoFilter(filter);
    return this.#onceStored(copyOf(this.#services.approvals.list(this.#tenant)));
  }

  async decide(id: string, decision: Decision): Promise<void> {
    return this.#onceStored(
      this.#services.approvals.decide(this.#tenant, id, parseInput(decisionSchema, decision, "decision")),
    );
  }

  on<Name extends keyof TelemetryEvents>(event: Name, listener: (event: TelemetryEvents[Name]) => unknown): () => void {
    return this.#services.telemetry.on(event, listener, this.#tenant);
  }

  async close(options?: { graceMs?: number }): Promise<void> {
    assertOwner(this.#tenant, "close the troupe");
    await Activity.awaitShutdown(this.#lifecycle.close(parseCloseOptions(options).graceMs));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #submit(name: string, input: PromptInput, given: unknown, listener?: Listener): Promise<string> {
    const { prompt, options } = parseRequest(input, given);
    options.tenant = this.#tenant;
    return submitPriced(this.#lifecycle, name, prompt, options, listener);
  }

  #onceStored<Value>(value: Value): Value | Promise<Value> {
    return this.#services.journal?.committed()?.then(() => value) ?? value;
  }

  /** For what is read from the store alone. */
  #upToDate(name: string): Ensemble {
    this.#services.journal?.commitNow();
    return this.#lifecycle.readable(name);
  }

  /** To a tenant, another's token is as unknown as one that was never given. */
  #holderOf(name: string, token: string): Ensemble {
    const ensemble = this.#lifecycle.readable(name);
    if (this.#tenant === undefined) return ensemble;
    const address = ensemble.requests.get(token)?.conversation.address ?? ensemble.results.get(token)?.conversation;
    if (address !== undefined && isIn(this.#visible, address)) return ensemble;
    throw unknownToken(ensemble, token, false);
  }

  #addressIn(options: ConversationOption | undefined): string {
    return addressOf(this.#tenant, parseConversationOption(options).conversation ?? defaultConversation);
  }

  #conversation(name: string, options: ConversationOption | undefined): Conversation | undefined {
    return this.#lifecycle.running(name).conversations.find(this.#addressIn(options));
  }
}
