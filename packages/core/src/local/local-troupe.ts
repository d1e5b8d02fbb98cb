import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import { Activity } from "../agent/activity.ts";
import { type Approval, type Decision, decisionSchema } from "../contracts/approval.ts";
import { type ApprovalFilter, checkApprovalFilter, matchesFilter } from "../contracts/approval-filter.ts";
import { flowPlanOf } from "../contracts/flow.ts";
import {
  type ConversationOption,
  defaultConversation,
  type ForkOptions,
  type PageOptions,
  parseCloseOptions,
  parseConversationOption,
  parseDrainOptions,
  parseEvent,
  parseForkOptions,
  parseHistoryOptions,
  parsePageOptions,
  parseRequest,
  parseRequestsOptions,
  parseWaitOptions,
  type RequestOptions,
  type WaitOptions,
} from "../contracts/request-options.ts";
import type { HistoryEntry, Page, RequestRecord, Status } from "../contracts/status.ts";
import type { TelemetryEvents } from "../contracts/telemetry.ts";
import type {
  Drained,
  Finished,
  HostedTroupe,
  KeyValueStore,
  Polled,
  ReplyFor,
  StreamFor,
} from "../contracts/troupe.ts";
import type { Conversation } from "../conversation/conversation.ts";
import { sendEvent } from "../conversation/flow/send-event.ts";
import { assertOwner, notOpen } from "../conversation/refusals.ts";
import type { Request } from "../conversation/request.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import { exportConversation } from "../engine/export-conversation.ts";
import type { Lifecycle } from "../engine/lifecycle.ts";
import { findRecord, recordsPage } from "../engine/records.ts";
import { copyBefore } from "../engine/rewind.ts";
import type { EngineServices } from "../engine/services.ts";
import { currentContext } from "../platform/async-context.ts";
import { type AddressRange, addressOf, everyAddress, isIn, rangeOf } from "../values/address.ts";
import { copyOf } from "../values/copy.ts";
import { TroupeError } from "../values/error.ts";
import { sizeOfEvent } from "../values/heap-size.ts";
import { parseJsonInput } from "../values/json.ts";
import { nameSchema } from "../values/name.ts";
import type { OutputSpec } from "../values/output.ts";
import { parseInput } from "../values/parse-input.ts";
import type { PromptInput } from "../values/prompt.ts";
import type { Outcome, Reply } from "../values/reply.ts";
import { drain, onceStored, poll, replyOf, unknownToken, wait } from "./collecting.ts";
import { EventStream } from "./event-stream.ts";
import { importTo } from "./fork.ts";
import { type Entries, keyValueStoreOf } from "./key-value-store.ts";
import { statusOf } from "./status.ts";
import { callerOf, type Listener, submit } from "./submit.ts";
import { watch, watchStream } from "./watch.ts";

interface Parts<Spec> {
  services: EngineServices;
  lifecycle: Lifecycle<Spec>;
  entries: Entries;
  /** Set for a shared store's commands. A change is then answered at once, because its answer has to be in its own commit. */
  answersAtOnce?: boolean;
}

/** The `Troupe` interface, for the engine's owner or for one tenant. With a store, a call first waits for the commit of what it reports. */
export class LocalTroupe<Spec> implements HostedTroupe<Spec> {
  readonly #parts: Parts<Spec>;
  readonly #services: EngineServices;
  readonly #lifecycle: Lifecycle<Spec>;
  readonly #tenant: string | undefined;
  /** The conversations whose requests this caller may see: a tenant's own, or all for the owner. */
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
    return new LocalTroupe(this.#parts, parseInput(nameSchema, tenant, "tenant"));
  }

  get kv(): KeyValueStore {
    return keyValueStoreOf(this.#parts.entries, this.#tenant);
  }

  get shelf(): KeyValueStore {
    return this.kv;
  }

  async whyUnready(): Promise<TroupeError | undefined> {
    if (this.#lifecycle.phase !== "open") return new TroupeError("stopped", "The troupe has been closed.");
    const why = this.#services.unitOfWork?.health.check();
    return why === undefined ? undefined : new TroupeError("store_error", why, { retryable: true });
  }

  async start(spec: Spec): Promise<void> {
    assertOwner(this.#tenant, "start an ensemble");
    await this.#lifecycle.start(spec);
  }

  async stop(name: string): Promise<void> {
    assertOwner(this.#tenant, "stop an ensemble");
    await Activity.awaitShutdown(this.#lifecycle.stop(name));
  }

  async list(): Promise<string[]> {
    return this.#services.registry.names();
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
    // The request is made at the first read, which a web framework may do outside the caller's context.
    const context = currentContext();
    const stream: StreamFor<never> = new EventStream(
      async (sink) => void (await context.runInAsyncScope(() => this.#submit(name, prompt, options, sink))),
    );
    return stream as StreamFor<Output>;
  }

  tell(name: string, prompt: PromptInput, options?: RequestOptions): Promise<string> {
    return this.#submit(name, prompt, options);
  }

  async poll(name: string, token: string): Promise<Polled> {
    return copyOf(await this.#readRequest(name, token, (ensemble) => poll(ensemble, token)));
  }

  async wait(name: string, token: string, options?: WaitOptions): Promise<Reply> {
    return replyOf(
      await this.#readRequest(name, token, (ensemble) => wait(ensemble, token, parseWaitOptions(options))),
    );
  }

  watch(name: string, token: string, options?: Pick<WaitOptions, "signal">): StreamFor<never> {
    return watchStream(token, options, (sink, signal) =>
      this.#readRequest(name, token, (ensemble) => watch(ensemble, token, sink, signal)),
    );
  }

  async inbox(name: string, options?: ConversationOption): Promise<Finished[]> {
    const range = rangeOf(this.#tenant, parseConversationOption(options).conversation);
    const finished = await this.#read(name, async ({ results }) =>
      results.collect(await results.collectable(range), "some"),
    );
    return this.#onceCommitted(copyOf(finished));
  }

  async drain(name: string, options?: ConversationOption & WaitOptions): Promise<Drained> {
    const { conversation, ...waiting } = parseDrainOptions(options);
    const range = rangeOf(this.#tenant, conversation);
    return this.#onceCommitted(await this.#read(name, (ensemble) => drain(ensemble, range, waiting)));
  }

  async cancel(name: string, token: string): Promise<boolean> {
    const ensemble = this.#lifecycle.running(name);
    return ensemble.withRequest(token, async (request) => {
      if (!request || !isIn(this.#visible, request.conversation.address)) return false;
      request.cancel(new TroupeError("cancelled", `The request ${token} was cancelled.`));
      await this.#onceStored(request.conversation);
      return true;
    });
  }

  async sendEvent(name: string, token: string, type: string, payload?: unknown): Promise<void> {
    const event = parseEvent(type, payload);
    const ensemble = this.#lifecycle.running(name);
    await ensemble.withRequest(token, async (request) => {
      if (!request || request.parent || !isIn(this.#visible, request.conversation.address)) {
        throw this.#services.registry.whyUnavailable(ensemble) ?? notOpen(ensemble.name, token);
      }
      const hasFlow = this.#services.registry.reachOf(ensemble.definition).some(flowPlanOf);
      await sendEvent(request, event, hasFlow);
      // Gives the flow time to react before the sender goes on, so that the sender's next event finds the flow's next wait.
      if (!this.#parts.answersAtOnce) await nextEventLoopTurn();
      await this.#onceStored(request.conversation);
    });
  }

  async notify(name: string, event: unknown, options?: ConversationOption): Promise<void> {
    const copy = parseJsonInput(event, "event");
    const [ensemble, address] = [this.#lifecycle.running(name), this.#addressIn(options)];
    await ensemble.withConversation(address, async () => {
      ensemble.conversations.admit(this.#tenant, address, sizeOfEvent(copy), "event");
      const conversation = ensemble.conversations.open(address);
      await conversation.notify(copy);
      await this.#onceStored(conversation);
    });
  }

  interrupt(name: string, options?: ConversationOption): Promise<void> {
    return this.#change(name, options, (conversation) => conversation.interrupt());
  }

  resume(name: string, options?: ConversationOption): Promise<void> {
    return this.#change(name, options, (conversation) => conversation.resume());
  }

  reset(name: string, options?: ConversationOption): Promise<void> {
    const reason = new TroupeError("cancelled", "The conversation was reset.");
    return this.#change(name, options, (conversation, ensemble) =>
      Activity.awaitShutdown(ensemble.reset(conversation, reason)),
    );
  }

  async fork(name: string, options: ForkOptions): Promise<void> {
    const { conversation, to, before } = parseForkOptions(options);
    const [ensemble, source] = [this.#lifecycle.running(name), addressOf(this.#tenant, conversation)];
    // The request `before` may be suspended. It is kept in memory until the export has listed it as open.
    const hold = (request?: Request) => request?.awaitOutcome(() => {});
    const letGo = before === undefined ? undefined : await ensemble.withRequest(before, hold);
    const exported = await exportConversation(ensemble, source).finally(letGo);
    const copy = await copyBefore(exported, before, (after) => this.history(name, { conversation, after }));
    await importTo(this.#lifecycle.running(name), addressOf(this.#tenant, to), copy, true);
  }

  async status(name: string, options?: ConversationOption): Promise<Status> {
    const isOfAll = this.#tenant === undefined && options?.conversation === undefined;
    const [ensemble, address] = [this.#lifecycle.running(name), this.#addressIn(options)];
    return statusOf(ensemble, address, isOfAll, this.#visible);
  }

  async history(name: string, options?: ConversationOption & PageOptions): Promise<Page<HistoryEntry>> {
    const { conversation, limit, after } = parseHistoryOptions(options);
    const address = addressOf(this.#tenant, conversation);
    return this.#read(name, async ({ stored, conversations }) => {
      const { maxAnswerBytes } = this.#services.memory;
      if (!stored)
        return copyOf(conversations.find(address)?.history.page(limit, after, maxAnswerBytes)) ?? { items: [] };
      await this.#services.unitOfWork?.commitNow();
      return stored.history(address, limit, after);
    });
  }

  async conversations(name: string, options?: PageOptions): Promise<Page<string>> {
    const { limit, after } = parsePageOptions(options);
    return this.#read(name, async ({ stored, conversations }) => {
      if (stored) await this.#services.unitOfWork?.commitNow();
      return conversations.page(this.#tenant, limit, after);
    });
  }

  request(name: string, token: string): Promise<RequestRecord> {
    return this.#read(name, async (ensemble) => {
      const record = await findRecord(ensemble, this.#visible, String(token));
      if (record) return copyOf(record);
      throw unknownToken(ensemble, token, this.#tenant === undefined);
    });
  }

  async requests(name: string, options?: PageOptions): Promise<Page<RequestRecord>> {
    const { limit, after } = parseRequestsOptions(options);
    return copyOf(await this.#read(name, (ensemble) => recordsPage(ensemble, this.#visible, limit, after)));
  }

  async approvals(filter?: ApprovalFilter): Promise<Approval[]> {
    const checked = checkApprovalFilter(filter);
    if (checked.ensemble !== undefined) this.#lifecycle.running(checked.ensemble);
    const visible = this.#services.approvals.list(this.#tenant);
    return this.#onceCommitted(copyOf(visible.filter((approval) => matchesFilter(approval, checked, this.#tenant))));
  }

  async decide(id: string, decision: Decision): Promise<void> {
    const request = this.#services.approvals.decide(this.#tenant, id, parseInput(decisionSchema, decision, "decision"));
    await this.#onceStored(request.conversation);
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
    const accepted = await submit(this.#lifecycle, name, prompt, options, callerOf(listener));
    // With a store, a request is accepted only once it has been committed.
    const committed = this.#services.unitOfWork?.beforeAnswering();
    if (committed) await committed;
    if (accepted.refusal) throw accepted.refusal;
    return accepted.token;
  }

  #onceStored(conversation: Conversation): Promise<void> | undefined {
    return this.#parts.answersAtOnce ? undefined : onceStored(conversation);
  }

  #onceCommitted<Value>(value: Value): Value | Promise<Value> {
    return this.#services.unitOfWork?.beforeAnswering()?.then(() => value) ?? value;
  }

  /** Reads from an ensemble, which need not be running if it has a store, after the calls that were made before. */
  async #read<Value>(name: string, reading: (ensemble: Ensemble) => Promise<Value>): Promise<Value> {
    const found = this.#lifecycle.readable(name);
    const { unitOfWork } = this.#services;
    const inOrder = (ensemble: Ensemble) => {
      const call = Promise.resolve(ensemble.withConversation(undefined, () => reading(ensemble)));
      return unitOfWork?.keepOpenFor(call, ensemble.name) ?? call;
    };
    if (!(found instanceof Promise)) return inOrder(found);
    const call = found.then(inOrder);
    return unitOfWork?.keepOpenFor(call) ?? call;
  }

  /** Like `#read`, for one request. To a tenant, another tenant's token is as unknown as one that was never given. */
  #readRequest<Value>(name: string, token: string, reading: (ensemble: Ensemble) => Promise<Value>): Promise<Value> {
    return this.#read(name, async (ensemble) => {
      if (this.#tenant === undefined) return reading(ensemble);
      const address =
        ensemble.requests.get(token)?.conversation.address ?? (await ensemble.results.get(token))?.conversation;
      if (address !== undefined && isIn(this.#visible, address)) return reading(ensemble);
      throw unknownToken(ensemble, token, false);
    });
  }

  /** Changes a conversation if it exists, and waits until the change is stored. */
  async #change(
    name: string,
    options: ConversationOption | undefined,
    change: (conversation: Conversation, ensemble: Ensemble) => Promise<void> | void,
  ): Promise<void> {
    const [ensemble, address] = [this.#lifecycle.running(name), this.#addressIn(options)];
    await ensemble.withConversation(address, async () => {
      const conversation = ensemble.conversations.find(address);
      if (conversation) await change(conversation, ensemble);
      await (conversation ? this.#onceStored(conversation) : this.#onceCommitted(undefined));
    });
  }

  #addressIn(options: ConversationOption | undefined): string {
    return addressOf(this.#tenant, parseConversationOption(options).conversation ?? defaultConversation);
  }
}
