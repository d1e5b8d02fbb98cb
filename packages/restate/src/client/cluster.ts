import {
  type Approval,
  type ApprovalFilter,
  type ConversationOption,
  type Decision,
  type Drained,
  type Finished,
  type ForkOptions,
  type HistoryEntry,
  type KeyValueStore,
  nameSchema,
  type OutputSpec,
  type Page,
  type PageOptions,
  type Polled,
  type PromptInput,
  parseHistoryOptions,
  parseInput,
  type Reply,
  type ReplyFor,
  type RequestOptions,
  type RequestRecord,
  type Status,
  type StreamFor,
  TroupeError,
  type WaitOptions,
} from "@troupe/core";
import {
  assertOwner,
  type Command,
  type CommandResult,
  checkApprovalFilter,
  decisionSchema,
  EventStream,
  matchesFilter,
  noSuchApproval,
  notOpen,
  parseCloseOptions,
  parseConversationOption,
  parseDrainOptions,
  parseEvent,
  parseForkOptions,
  parseJsonInput,
  parsePageOptions,
  parseRequest,
  parseWaitOptions,
  replyOf,
  watchStream,
} from "@troupe/core/engine-parts";
import type { HostedTroupe, NamedEnsembleSpec } from "@troupe/troupe";
import { saveSpec } from "@troupe/troupe/engine-parts";
import { keyIn, kvListing, refOf } from "../keys.ts";
import { entryKeys, serviceNames } from "../protocol.ts";
import { drain, inbox, outcomeOf, poll, untilGivenUp } from "./collecting.ts";
import { Feed } from "./feed.ts";
import { fork } from "./forking.ts";
import { type Ingress, unwrap } from "./ingress.ts";
import { Names } from "./names.ts";
import * as overview from "./overview.ts";
import { Scope } from "./scope.ts";
import { follow, type Submission, tell } from "./submitting.ts";
import { watch } from "./watching.ts";

/** The `Troupe` interface over a Restate cluster. */
export class Cluster implements HostedTroupe {
  /** Tells a server that `on` reports the work of other processes, late and without `turn.event`. */
  readonly hasRelayedTelemetry = true;
  readonly #ingress: Ingress;
  readonly #tenant: string | undefined;
  readonly #names: Names;
  readonly #feed: Feed;

  constructor(ingress: Ingress, tenant: string | undefined, names = new Names(), feed = new Feed(ingress)) {
    this.#ingress = ingress;
    this.#tenant = tenant;
    this.#names = names;
    this.#feed = feed;
  }

  forTenant(tenant: string): HostedTroupe {
    assertOwner(this.#tenant, "act for another");
    return new Cluster(this.#ingress, parseInput(nameSchema, tenant, "tenant"), this.#names, this.#feed);
  }

  get shelf(): KeyValueStore {
    return this.kv;
  }

  get kv(): KeyValueStore {
    const pathOf = (key: string) => `${serviceNames.listing}/${kvListing(this.#tenant, key)}`;
    return {
      get: async (key) =>
        (await this.#ingress.read<{ value?: unknown }>(`${pathOf(key)}/entries`, "")).value ?? undefined,
      set: async (key, value) => {
        await this.#ingress.write(`${pathOf(key)}/shelve`, { value: parseJsonInput(value, "value") });
      },
    };
  }

  async start(spec: NamedEnsembleSpec): Promise<void> {
    assertOwner(this.#tenant, "start an ensemble");
    try {
      saveSpec(spec);
    } catch (thrown) {
      const context = "On a cluster, code and keys belong in the workers' config, and this spec cannot be sent";
      throw TroupeError.from(thrown, "invalid_config", context);
    }
    await this.#feed.started;
    unwrap(await this.#ingress.write<CommandResult>(`${serviceNames.directory}/start`, spec));
  }

  async stop(name: string): Promise<void> {
    assertOwner(this.#tenant, "stop an ensemble");
    const scope = await this.#scope(name);
    const stopBusy = async () => {
      const busy = (await scope.activity(entryKeys.load)).map(([entry]) => entry.slice(entryKeys.load.length));
      await Promise.allSettled(busy.map((key) => this.#ingress.command(key, { type: "stop" })));
    };
    // Stop busy conversations while they can still load the spec. The second pass stops requests that came in between.
    if (!this.#names.isDeclared(scope.ensemble)) await stopBusy();
    unwrap(await this.#ingress.write<CommandResult>(`${serviceNames.directory}/stop`, scope.ensemble));
    await stopBusy();
  }

  list(): Promise<string[]> {
    return this.#names.list(this.#ingress);
  }

  async ask<Output extends OutputSpec = never>(
    name: string,
    prompt: PromptInput,
    options?: RequestOptions<Output>,
  ): Promise<ReplyFor<Output>> {
    // `parsed` has been validated against `output`, which the types cannot see.
    return (await this.#submit(name, prompt, options, follow)) as ReplyFor<Output>;
  }

  stream<Output extends OutputSpec = never>(
    name: string,
    prompt: PromptInput,
    options?: RequestOptions<Output>,
  ): StreamFor<Output> {
    const stream: StreamFor<never> = new EventStream(async (sink) => {
      const reply = await this.#submit(name, prompt, options, (submission) => follow(submission, sink));
      sink.end({ status: "completed", reply });
    });
    return stream as StreamFor<Output>;
  }

  async tell(name: string, prompt: PromptInput, options?: RequestOptions): Promise<string> {
    return this.#submit(name, prompt, options, tell);
  }

  async poll(name: string, token: string): Promise<Polled> {
    return poll(await this.#scope(name), token);
  }

  async wait(name: string, token: string, options?: WaitOptions): Promise<Reply> {
    const scope = await this.#scope(name);
    const wait = (signal: AbortSignal) => outcomeOf(scope, token, signal);
    return replyOf(await untilGivenUp(parseWaitOptions(options), `The wait for ${token}`, wait));
  }

  watch(name: string, token: string, options?: Pick<WaitOptions, "signal">): StreamFor<never> {
    return watchStream(token, options, async (sink, signal) => watch(await this.#scope(name), token, sink, signal));
  }

  async inbox(name: string, options?: ConversationOption): Promise<Finished[]> {
    return inbox(await this.#scope(name), parseConversationOption(options).conversation);
  }

  async drain(name: string, options?: ConversationOption & WaitOptions): Promise<Drained> {
    const { conversation, ...waiting } = parseDrainOptions(options);
    return drain(await this.#scope(name), conversation, waiting);
  }

  async cancel(name: string, token: string): Promise<boolean> {
    if (!(await this.#scope(name)).visible(token)) return false;
    return this.#ingress.command<boolean>(keyIn(token), { type: "cancel", token });
  }

  async sendEvent(name: string, token: string, type: string, payload?: unknown): Promise<void> {
    const event = parseEvent(type, payload);
    if (!(await this.#scope(name)).visible(token)) throw notOpen(name, token);
    await this.#ingress.command(keyIn(token), { type: "sendEvent", token, event });
  }

  async notify(name: string, event: unknown, options?: ConversationOption): Promise<void> {
    await this.#command(name, options, { type: "notify", event: parseJsonInput(event, "event") });
  }

  interrupt(name: string, options?: ConversationOption): Promise<void> {
    return this.#command(name, options, { type: "interrupt" });
  }

  resume(name: string, options?: ConversationOption): Promise<void> {
    return this.#command(name, options, { type: "resume" });
  }

  reset(name: string, options?: ConversationOption): Promise<void> {
    return this.#command(name, options, { type: "reset" });
  }

  async fork(name: string, options: ForkOptions): Promise<void> {
    const { conversation, to, before } = parseForkOptions(options);
    await fork(await this.#scope(name), conversation, to, before);
  }

  async status(name: string, options?: ConversationOption): Promise<Status> {
    return overview.status(await this.#scope(name), parseConversationOption(options).conversation);
  }

  async history(name: string, options?: ConversationOption & PageOptions): Promise<Page<HistoryEntry>> {
    const { conversation, limit, after } = parseHistoryOptions(options);
    return overview.history(await this.#scope(name), conversation, { limit, after });
  }

  async conversations(name: string, options?: PageOptions): Promise<Page<string>> {
    const { limit, after } = parsePageOptions(options);
    return overview.conversations(await this.#scope(name), limit, after);
  }

  async request(name: string, token: string): Promise<RequestRecord> {
    return overview.request(await this.#scope(name), token);
  }

  async requests(name: string, options?: PageOptions): Promise<Page<RequestRecord>> {
    const { limit, after } = parsePageOptions(options);
    return overview.requests(await this.#scope(name), limit, after);
  }

  async approvals(filter?: ApprovalFilter): Promise<Approval[]> {
    const checked = checkApprovalFilter(filter);
    if (checked.ensemble !== undefined) await this.#scope(checked.ensemble);
    return (await overview.approvals(this.#ingress))
      .filter(({ tenant }) => this.#tenant === undefined || tenant === this.#tenant)
      .filter((approval) => matchesFilter(approval, checked, this.#tenant))
      .sort((a, b) => a.requestedAt - b.requestedAt);
  }

  async decide(id: string, decision: Decision): Promise<void> {
    const command = { type: "decide" as const, id, decision: parseInput(decisionSchema, decision, "decision") };
    const ref = refOf(keyIn(id));
    if (!ref || (this.#tenant !== undefined && ref.tenant !== this.#tenant)) throw noSuchApproval(id);
    await this.#feed.started;
    await this.#ingress.command(keyIn(id), command);
  }

  /** Listens to the telemetry of all the workers. `turn.event` never fires here, because it would carry every delta. */
  readonly on: HostedTroupe["on"] = (event, listener) => this.#feed.on(event, listener, this.#tenant);

  /** Closes this connection. Requests that the cluster has accepted keep running. */
  async close(options?: { graceMs?: number }): Promise<void> {
    assertOwner(this.#tenant, "close the troupe");
    const { graceMs } = parseCloseOptions(options);
    this.#feed.close();
    await this.#ingress.close(graceMs);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #scope(name: string): Promise<Scope> {
    return new Scope(this.#ingress, await this.#names.find(this.#ingress, name, this.#feed.started), this.#tenant);
  }

  /** Like `#command`, this method sends as soon as the name is resolved, so that calls keep their order. */
  async #submit<Result>(
    name: string,
    prompt: PromptInput,
    options: unknown,
    send: (submission: Submission) => Promise<Result>,
  ): Promise<Result> {
    return send({ ...parseRequest(prompt, options), scope: await this.#scope(name) });
  }

  async #command(name: string, options: ConversationOption | undefined, command: Command): Promise<void> {
    const scope = await this.#scope(name);
    await this.#ingress.command(scope.keyFor(parseConversationOption(options).conversation), command);
  }
}
