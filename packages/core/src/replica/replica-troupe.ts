import { Activity } from "../agent/activity.ts";
import { type Approval, type Decision, decisionSchema } from "../contracts/approval.ts";
import { type ApprovalFilter, checkApprovalFilter, matchesFilter } from "../contracts/approval-filter.ts";
import { whenGivenUp } from "../contracts/giving-up.ts";
import { type Replicas, replicasKey } from "../contracts/replicas.ts";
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
import { assertOwner, noSuchApproval, notOpen } from "../conversation/refusals.ts";
import { copyBefore } from "../engine/rewind.ts";
import { drainedFrom, replyOf } from "../local/collecting.ts";
import { EventStream } from "../local/event-stream.ts";
import { watchStream } from "../local/watch.ts";
import { currentContext } from "../platform/async-context.ts";
import { atMost, systemClock } from "../platform/clock.ts";
import type { Command } from "../store/commands.ts";
import { conversationKeyOf } from "../store/keys.ts";
import type { ConversationKey } from "../store/store.ts";
import { outcomeIn } from "../store/stored-history.ts";
import { type AddressRange, addressOf, everyAddress, isIn, rangeOf } from "../values/address.ts";
import type { TroupeError } from "../values/error.ts";
import { parseJsonInput } from "../values/json.ts";
import { nameSchema } from "../values/name.ts";
import type { OutputSpec } from "../values/output.ts";
import { parseInput } from "../values/parse-input.ts";
import type { PromptInput } from "../values/prompt.ts";
import type { Reply } from "../values/reply.ts";
import type { EnsembleSync } from "./ensemble-sync.ts";
import { EventReader } from "./event-reader.ts";
import { drain, inbox } from "./inbox.ts";
import { takeLock } from "./locks.ts";
import { approvalsIn, findRecord, recordsPage, statusOfAll } from "./overview.ts";
import type { ReplicaParts } from "./parts.ts";
import { Requests } from "./requests.ts";
import { Submission, type SubmissionParts } from "./submission.ts";

const longestWaitForCallsMs = 2000;

interface Shared<Spec> extends SubmissionParts {
  parts: ReplicaParts<Spec>;
  ensembles: EnsembleSync<Spec>;
}

/**
 * The `Troupe` interface on a store that replicas share. A call that changes a conversation, or reads its memory, goes to
 * the replica that has its lease. Any other call is answered from the store.
 */
export class ReplicaTroupe<Spec> implements HostedTroupe<Spec> {
  readonly #shared: Shared<Spec>;
  readonly #tenant: string | undefined;
  readonly #visible: AddressRange;
  /** This process's engine, for the calls that are the same on any store. */
  readonly #local: HostedTroupe<Spec>;

  constructor(shared: Shared<Spec>, tenant: string | undefined) {
    const { troupe } = shared.parts.engine;
    this.#shared = shared;
    this.#tenant = tenant;
    this.#visible = tenant === undefined ? everyAddress : rangeOf(tenant);
    this.#local = tenant === undefined ? troupe : troupe.forTenant(tenant);
  }

  forTenant(tenant: string): HostedTroupe<Spec> {
    assertOwner(this.#tenant, "act for another");
    return new ReplicaTroupe(this.#shared, parseInput(nameSchema, tenant, "tenant"));
  }

  get [replicasKey](): Replicas {
    return { lock: (name, signal) => takeLock(this.#shared.parts, name, signal) };
  }

  get kv(): KeyValueStore {
    return this.#local.kv;
  }

  get shelf(): KeyValueStore {
    return this.kv;
  }

  async whyUnready(): Promise<TroupeError | undefined> {
    return this.#local.whyUnready?.();
  }

  async start(spec: Spec): Promise<void> {
    assertOwner(this.#tenant, "start an ensemble");
    await this.#shared.ensembles.start(spec);
  }

  async stop(name: string): Promise<void> {
    assertOwner(this.#tenant, "stop an ensemble");
    await Activity.awaitShutdown(this.#shared.ensembles.stop(name));
  }

  list(): Promise<string[]> {
    return this.#shared.ensembles.list();
  }

  async ask<Output extends OutputSpec = never>(
    name: string,
    prompt: PromptInput,
    options?: RequestOptions<Output>,
  ): Promise<ReplyFor<Output>> {
    // `parsed` has been validated against `output`, which the types cannot see.
    return (await this.#submission(name, prompt, options).ask()) as ReplyFor<Output>;
  }

  stream<Output extends OutputSpec = never>(
    name: string,
    prompt: PromptInput,
    options?: RequestOptions<Output>,
  ): StreamFor<Output> {
    // The request is made at the first read, which a web framework may do outside the caller's context.
    const context = currentContext();
    const stream: StreamFor<never> = new EventStream(async (sink) => {
      const reply = await context.runInAsyncScope(() => this.#submission(name, prompt, options).ask(sink));
      sink.end({ status: "completed", reply });
    });
    return stream as StreamFor<Output>;
  }

  async tell(name: string, prompt: PromptInput, options?: RequestOptions): Promise<string> {
    return this.#submission(name, prompt, options).tell();
  }

  async poll(name: string, token: string): Promise<Polled> {
    await this.#shared.parts.unitOfWork.committed();
    const { outcome } = await (await this.#requests(name)).get(token);
    return outcome === null ? { token, status: "pending" } : { token, ...outcomeIn(token, outcome) };
  }

  async wait(name: string, token: string, options?: WaitOptions): Promise<Reply> {
    const requests = await this.#requests(name);
    const waiting = (signal: AbortSignal) => requests.outcome(token, signal);
    return replyOf(await this.#untilGivenUp(parseWaitOptions(options), `The wait for ${token}`, waiting));
  }

  watch(name: string, token: string, options?: Pick<WaitOptions, "signal">): StreamFor<never> {
    return watchStream(token, options, async (sink, left) => {
      const requests = await this.#requests(name);
      const watching = (signal: AbortSignal) => requests.outcome(token, signal, new EventReader(sink));
      return this.#untilGivenUp({ signal: left }, `The watch of ${token}`, watching);
    });
  }

  async inbox(name: string, options?: ConversationOption): Promise<Finished[]> {
    const range = rangeOf(this.#tenant, parseConversationOption(options).conversation);
    const { parts } = this.#shared;
    return parts.unitOfWork.keepOpenFor(
      this.#afterEarlierCalls(name, range).then(({ ensemble }) => inbox(parts, ensemble, range)),
    );
  }

  async drain(name: string, options?: ConversationOption & WaitOptions): Promise<Drained> {
    const { conversation, ...waiting } = parseDrainOptions(options);
    const { parts } = this.#shared;
    const range = rangeOf(this.#tenant, conversation);
    const draining = async (signal: AbortSignal) =>
      drain(parts, (await this.#afterEarlierCalls(name, range)).ensemble, range, signal);
    return drainedFrom(await parts.unitOfWork.keepOpenFor(this.#untilGivenUp(waiting, "The drain", draining)), 0);
  }

  async cancel(name: string, token: string): Promise<boolean> {
    const key = await (await this.#requests(name)).locate(token);
    return key !== undefined && this.#shared.router.perform<boolean>(key, { type: "cancel", token });
  }

  async sendEvent(name: string, token: string, type: string, payload?: unknown): Promise<void> {
    const event = parseEvent(type, payload);
    const requests = await this.#requests(name);
    const key = await requests.locate(token);
    if (!key) throw notOpen(requests.ensemble.name, token);
    await this.#shared.router.perform(key, { type: "sendEvent", token, event });
  }

  async notify(name: string, event: unknown, options?: ConversationOption): Promise<void> {
    await this.#perform(name, options, { type: "notify", event: parseJsonInput(event, "event") });
  }

  interrupt(name: string, options?: ConversationOption): Promise<void> {
    return this.#perform(name, options, { type: "interrupt" });
  }

  resume(name: string, options?: ConversationOption): Promise<void> {
    return this.#perform(name, options, { type: "resume" });
  }

  reset(name: string, options?: ConversationOption): Promise<void> {
    return this.#perform(name, options, { type: "reset" });
  }

  async fork(name: string, options: ForkOptions): Promise<void> {
    const { conversation, to, before } = parseForkOptions(options);
    const exported = JSON.parse(await this.#perform<string>(name, { conversation }, { type: "export" }));
    const copy = await copyBefore(exported, before, (after) => this.history(name, { conversation, after }));
    await this.#perform(name, { conversation: to }, { type: "import", copy });
  }

  async status(name: string, options?: ConversationOption): Promise<Status> {
    const isOfAll = this.#tenant === undefined && options?.conversation === undefined;
    if (isOfAll) await this.#earlierCalls(name, everyAddress);
    const own = await this.#perform<Status>(name, options, { type: "status" });
    return isOfAll ? statusOfAll(this.#shared.parts, own) : own;
  }

  async history(name: string, options?: ConversationOption & PageOptions): Promise<Page<HistoryEntry>> {
    await this.#earlierCalls(name, rangeOf(this.#tenant, parseHistoryOptions(options).conversation));
    return this.#local.history(name, options);
  }

  async conversations(name: string, options?: PageOptions): Promise<Page<string>> {
    await this.#earlierCalls(name, rangeOf(this.#tenant));
    return this.#local.conversations(name, options);
  }

  async request(name: string, token: string): Promise<RequestRecord> {
    await this.#shared.parts.unitOfWork.committed();
    const requests = await this.#requests(name);
    return (await findRecord(this.#shared.router, requests, token)) ?? requests.throwUnknown(token);
  }

  async requests(name: string, options?: PageOptions): Promise<Page<RequestRecord>> {
    const page = parseRequestsOptions(options);
    return recordsPage(this.#shared, await this.#afterEarlierCalls(name, this.#visible), this.#visible, page);
  }

  async approvals(filter?: ApprovalFilter): Promise<Approval[]> {
    const checked = checkApprovalFilter(filter);
    const { parts } = this.#shared;
    const ensemble = checked.ensemble === undefined ? undefined : (await parts.readable(checked.ensemble)).name;
    // After a pause, the approvals in memory may have been decided at a new owner. A batch shows whether the leases hold.
    if (parts.services.approvals.list(this.#tenant).length > 0) await parts.unitOfWork.read(() => parts.store.sync());
    const all = await approvalsIn(parts, this.#visible, this.#tenant, ensemble);
    await parts.unitOfWork.committed();
    return all.filter((approval) => matchesFilter(approval, checked, this.#tenant));
  }

  async decide(id: string, given: Decision): Promise<void> {
    const decision = parseInput(decisionSchema, given, "decision");
    const { parts, router } = this.#shared;
    if (parts.services.approvals.has(id)) return this.#local.decide(id, decision);
    // An approval's id begins with the token of its top-level request.
    const row = await parts.query((catalog) => catalog.openRequest(String(id).split(".", 1)[0] ?? ""));
    if (!row || !isIn(this.#visible, row.conversation)) throw noSuchApproval(id);
    await router.perform(conversationKeyOf(row), { type: "decide", id, decision });
  }

  /** Each replica reports the work that it does itself. */
  on<Name extends keyof TelemetryEvents>(event: Name, listener: (event: TelemetryEvents[Name]) => unknown): () => void {
    return this.#local.on(event, listener);
  }

  async close(options?: { graceMs?: number }): Promise<void> {
    assertOwner(this.#tenant, "close the troupe");
    const { parts, calls, router } = this.#shared;
    calls.graceEndsAt ??= parts.services.clock.now() + parseCloseOptions(options).graceMs;
    // A request that is still waiting for its lease would be refused by an engine that is closing.
    await atMost(systemClock, longestWaitForCallsMs, router.earlierCalls());
    await this.#local.close(options);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #submission(name: string, input: PromptInput, given: unknown): Submission {
    const { prompt, options } = parseRequest(input, given);
    options.tenant = this.#tenant;
    this.#shared.ensembles.hasServed = true;
    return new Submission(this.#shared, this.#shared.parts.nameOf(name), prompt, options);
  }

  async #perform<Value = void>(
    name: string,
    options: ConversationOption | undefined,
    command: Command,
  ): Promise<Value> {
    const address = addressOf(this.#tenant, parseConversationOption(options).conversation ?? defaultConversation);
    const key: ConversationKey = { ensemble: this.#shared.parts.nameOf(name), address, ephemeral: false };
    return this.#shared.router.perform<Value>(key, command);
  }

  async #requests(name: string): Promise<Requests> {
    const { parts, router } = this.#shared;
    return new Requests(parts, router, await parts.readable(name), this.#visible);
  }

  #earlierCalls(name: string, range: AddressRange): Promise<void> {
    return this.#shared.router.earlierCalls(this.#shared.parts.nameOf(name), range);
  }

  async #afterEarlierCalls(name: string, range: AddressRange): Promise<Requests> {
    await this.#earlierCalls(name, range);
    return this.#requests(name);
  }

  /** Runs `waiting` with a signal that aborts when the caller gives up or the troupe closes. */
  async #untilGivenUp<Value>(
    options: WaitOptions,
    subject: string,
    waiting: (signal: AbortSignal) => Promise<Value>,
  ): Promise<Value> {
    const { parts, calls } = this.#shared;
    const controller = new AbortController();
    const giveUp = (error: TroupeError) => controller.abort(error);
    const ends = [calls.add(giveUp, false), whenGivenUp(parts.services.clock, options, subject, giveUp)];
    try {
      return await waiting(controller.signal);
    } finally {
      for (const end of ends) end();
    }
  }
}
