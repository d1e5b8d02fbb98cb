import type { AgentDefinition, EnsembleDefinition } from "../contracts/definition.ts";
import { defaultLimits, type EnsembleLimits, type Limits } from "../contracts/limits.ts";
import type { Outage } from "../contracts/outage.ts";
import { type CheckedOptions, defaultConversation } from "../contracts/request-options.ts";
import type { Status } from "../contracts/status.ts";
import type { Conversation } from "../conversation/conversation.ts";
import { shownOutcome, shownPrompt } from "../conversation/guards/withholding.ts";
import { Spending } from "../conversation/ledger.ts";
import { Request, type RequestPlan } from "../conversation/request.ts";
import { RequestSet } from "../conversation/request-set.ts";
import { Roster } from "../conversation/roster.ts";
import { Shutdowns } from "../conversation/shutdowns.ts";
import { requestBytes, sizeOfRequest } from "../conversation/sizes.ts";
import { Slots } from "../conversation/slots.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import { EnsemblePersister, type PersistedEnsemble, type Storage } from "../persistence/ensemble-persister.ts";
import { RequestPersister } from "../persistence/request-persister.ts";
import { currentContext } from "../platform/async-context.ts";
import { isWithinShare, Tally } from "../platform/tally.ts";
import { Document } from "../store/document.ts";
import { requestDocumentKey } from "../store/keys.ts";
import { unlessHeldElsewhere } from "../store/lease-held.ts";
import type { ConversationKey } from "../store/store.ts";
import { type TokenSource, Tokens } from "../store/tokens.ts";
import { type AddressRange, addressOf, rangeOf } from "../values/address.ts";
import { copyOf } from "../values/copy.ts";
import { messageOf, TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Outcome } from "../values/reply.ts";
import type { RequestContext } from "../values/request-context.ts";
import { Conversations } from "./conversations.ts";
import { Loader } from "./loader.ts";
import { MemoryRecords } from "./memory-records.ts";
import { MemoryResults } from "./memory-results.ts";
import { assertHonoured } from "./preflight.ts";
import { entryOf } from "./records.ts";
import { enqueueNew, recoverNested } from "./recovery.ts";
import type { Results } from "./results.ts";
import type { EngineServices } from "./services.ts";
import { StoredResults } from "./stored-results.ts";
import { Suspensions } from "./suspensions.ts";

/** A settled request stays in memory until its outcome is committed. That is worth counting from this size on. */
const largeRequestBytes = 32 * 1024;

/** A running ensemble. It accepts requests within its limits, and holds what its conversations share. */
export class Ensemble implements PersistedEnsemble {
  readonly name: string;
  readonly definition: EnsembleDefinition;
  readonly services: EngineServices;
  readonly limits: EnsembleLimits;
  readonly members: ReadonlyMap<string, AgentDefinition>;
  readonly roster: ReadonlyMap<string, AgentDefinition>;
  readonly slots: Slots | undefined;
  readonly results: Results;
  readonly shutdowns: Shutdowns;
  readonly conversations = new Conversations(this);
  readonly requests = new Map<string, Request>();
  readonly waitingFlows = new RequestSet();
  /** The usage and cost of the requests that have settled. */
  readonly spent = new Spending();
  /** `persister`, `loader` and `stored` exist only with a store. */
  readonly persister: EnsemblePersister | undefined;
  readonly loader: Loader | undefined;
  readonly stored: StoredResults | undefined;
  /** Only with a store that keeps suspended requests. */
  readonly suspensions: Suspensions | undefined;
  /** Stays empty with a store. */
  readonly records: MemoryRecords;
  /** With a store, these are replaced by the store's before the first request. */
  tokens: TokenSource = new Tokens();
  readonly running = new Tally();
  readonly waitingTurns = new Tally();
  unavailable: TroupeError | undefined;
  readonly #openCount = new Tally();

  constructor(definition: EnsembleDefinition, limits: Limits | undefined, services: EngineServices, storage?: Storage) {
    const { name, strategy, plan, members } = definition;
    this.name = name;
    this.definition = definition;
    this.services = services;
    this.shutdowns = new Shutdowns(services.shutdowns);
    const given = [
      { maxRunning: strategy.maxRunning?.(plan), maxConversations: storage && 1000 },
      limits,
      definition.limits,
    ].flatMap((set) => Object.entries(set ?? {}));
    this.limits = { ...defaultLimits, ...Object.fromEntries(given.filter(([, value]) => value !== undefined)) };
    this.members = new Map(members.map((member) => [member.name, member]));
    this.roster = strategy.roster
      ? new Map(strategy.roster(plan).map(({ name, from }) => [name, this.#member(from ?? name)]))
      : this.members;
    this.slots = this.limits.maxRunning === Infinity ? undefined : new Slots(this.limits.maxRunning);
    this.persister = storage && new EnsemblePersister(this, storage);
    this.loader = this.persister && new Loader(this, this.persister);
    this.stored = this.persister && this.loader && new StoredResults(this.persister, this.loader);
    const suspended = storage?.unitOfWork.store.suspended;
    this.suspensions = this.persister && suspended && new Suspensions(this, this.persister, suspended);
    this.records = new MemoryRecords(this.limits.maxHistory, services.memory);
    this.results = this.stored ?? new MemoryResults(this.limits.maxResults, this.records, services.memory);
  }

  /**
   * Runs the synchronous `step` once the earlier calls have run theirs, `read` has finished, and the conversation at
   * `address` is loaded. If none of these needs waiting for, as is always so without a store, the step runs at once.
   */
  withConversation<Result>(
    address: string | undefined,
    step: () => Result,
    read?: () => Promise<unknown>,
  ): Result | Promise<Result> {
    return this.loader ? this.loader.run(address, step, read) : step();
  }

  /** Like `withConversation`, for a request, which is resumed first if it is suspended. `step` gets it if it is open. */
  withRequest<Result>(token: string, step: (request: Request | undefined) => Result): Result | Promise<Result> {
    const withFound = () => step(this.requests.get(token));
    return this.loader ? this.loader.runFor(token, withFound) : withFound();
  }

  /** Starts the default conversation's agents that have set-up to do, and waits for their `init`. */
  async initialize(): Promise<void> {
    const eager = [...this.roster].filter(([, { behavior }]) => behavior?.init || behavior?.preRun);
    if (eager.length === 0 || this.unavailable) return;
    const initializing = this.withConversation(defaultConversation, () => {
      const conversation = this.conversations.open(defaultConversation);
      const refs = eager.flatMap(([name]) => conversation.roster.get(name) ?? []).filter((ref) => !ref.agent);
      return Promise.all(refs.map((ref) => ref.activate(conversation, currentContext()).initialized()));
    });
    await Promise.resolve(initializing).catch(unlessHeldElsewhere);
  }

  /** Accepts a caller's request. `attach` is called before any work begins, so that a stream misses no event. */
  accept(kind: "ask" | "tell", prompt: Prompt, options: CheckedOptions, attach?: (request: Request) => void): Request {
    this.#assertAccepting(options);
    this.#assertRoomInQueue(options.tenant);
    const { ephemeral, tenant, conversation: id = defaultConversation } = options;
    const address = ephemeral ? undefined : addressOf(tenant, id);
    const bytes = sizeOfRequest(prompt, options, !!this.persister);
    this.conversations.admit(tenant, address, bytes, "request");
    const token = this.tokens.next(id);
    const conversation =
      address === undefined
        ? this.conversations.openEphemeral(addressOf(tenant, token))
        : this.conversations.open(address);
    const request = this.#open(conversation, { token, kind, prompt, options });
    attach?.(request);
    if (request.open) enqueueNew(this, request);
    return request;
  }

  acceptNested(conversation: Conversation, plan: RequestPlan): { request: Request; isRecovered: boolean } {
    const recovered = recoverNested(this, conversation, plan);
    if (recovered) return { request: recovered, isRecovered: true };
    this.#assertAccepting({ output: plan.options.output });
    // The stored backlog was accepted under the limit of its day, so a lower one must not fail it.
    const isOfStoredBacklog = plan.parent && RequestPersister.of(plan.parent.request.root)?.isRecovered;
    if (!isOfStoredBacklog) this.#assertRoomInQueue(conversation.tenant);
    const request = this.#open(conversation, plan);
    conversation.backlog.enqueue(request);
    return { request, isRecovered: false };
  }

  acceptOwn(conversation: Conversation, prompt: Prompt, context: RequestContext | undefined): Request {
    // A commit saves the token counter even if this request is not saved. Restate would otherwise reuse the token.
    this.persister?.markDirty();
    const token = this.tokens.next(conversation.id);
    return this.register(conversation, { token, kind: "own", prompt, options: { context } });
  }

  /** Makes an open request known. `document` is what had been saved of it, by an earlier process or before it was suspended. */
  register(conversation: Conversation, plan: RequestPlan, document?: Document, wasSuspended = false): Request {
    const request = new Request(conversation, plan);
    this.requests.set(request.token, request);
    this.#openCount.add(conversation.tenant, 1);
    conversation.requests.add(request);
    conversation.size.update();
    this.services.memory.hold(request, sizeOfRequest(plan.prompt, plan.options, !!this.persister));
    if (this.persister) request.persister = persisterFor(request, document);
    request.persister?.markDirty();
    this.results.track(request, document !== undefined);
    if (wasSuspended) this.stored?.saveAgain(request.token);
    const { telemetry } = this.services;
    if (!wasSuspended && telemetry.hears("request.accepted"))
      telemetry.emit("request.accepted", { ...about(request), prompt: shownPrompt(request) }, request.context);
    return request;
  }

  conversationSaved(conversation: Conversation): void {
    this.conversations.saved(conversation);
    // With a store, freeing memory loses nothing, so it begins well before anything has to be refused.
    this.services.memory.reclaimBeyond(3 / 4);
    this.loader?.sweepIfDue();
  }

  leaseLost(key: ConversationKey): void {
    this.loader?.reload(key);
    // The commit that ended a request's suspension may have been lost with the lease.
    this.suspensions?.startTimer();
  }

  stalled(request: Request): void {
    this.suspensions?.stalled(request);
  }

  addSpending(conversation: Conversation, spending: Spending): void {
    // An abandoned request is counted when it settles for good.
    if (!conversation.isAbandoned) this.spent.add(spending.usage, spending.cost);
    const tree = ConversationPersister.of(conversation)?.tree;
    if (tree) this.persister?.addSpending(tree, spending);
  }

  settled(request: Request, outcome: Outcome): void {
    this.requests.delete(request.token);
    this.#openCount.add(request.conversation.tenant, -1);
    const { memory, telemetry } = this.services;
    const bytes = memory.release(request);
    request.conversation.size.grew(Math.max(bytes - requestBytes, 0) + 128);
    if (request.isSuspended) return void this.slots?.release(request);
    if (!this.persister && request.kind !== "nested") {
      const isUntracked = request.kind !== "tell" && !request.options.idempotencyKey;
      this.records.add(request.conversation, entryOf(request, outcome), isUntracked);
    }
    this.slots?.release(request);
    this.results.finish(request.token, outcome);
    this.suspensions?.settled(request);
    this.conversations.touch(request.conversation);
    if (!this.persister) memory.reclaimBeyond(1);
    else if (bytes > largeRequestBytes)
      memory.holdUntil(this.persister.unitOfWork.committed(), request.conversation.tenant, bytes);
    if (telemetry.hears("request.settled"))
      telemetry.emit("request.settled", { ...about(request), ...shownOutcome(request, outcome) }, request.context);
  }

  overridable(): string[] {
    const members = this.services.registry.membersUnder(this.definition);
    return [...new Set(members.flatMap(({ backend }) => backend.overridable ?? []))];
  }

  /** The providers of its members, nested ones too, that are down. */
  outages(): Outage[] {
    const members = this.services.registry.membersUnder(this.definition);
    const all = members.flatMap(({ backend, options }) => backend.outages?.(options) ?? []);
    return [...new Map(all.map((outage) => [`${outage.provider} ${outage.since}`, outage])).values()];
  }

  /** Lists the agents of the conversation at `address`. With `isOfAll`, the counts and spending cover the whole ensemble. */
  status(address: string, isOfAll: boolean, visible: AddressRange): Status {
    const { name, description, strategy, plan, inner } = this.definition;
    const { registry } = this.services;
    const { singleTurn, speaksToCaller, layout } = strategy;
    const { output = false, agent, agentNames = [...this.roster.keys()] } = strategy.accepts?.(plan) ?? {};
    const conversation = this.conversations.find(address);
    const scope = isOfAll ? this : conversation;
    const open = scope?.requests.size ?? 0;
    const running = isOfAll ? this.running.total : (conversation?.running ?? 0);
    const total = new Spending();
    if (scope) total.add(scope.spent.usage, scope.spent.cost);
    for (const { ledger } of scope?.requests.values() ?? []) {
      const { usage, cost } = ledger.uncounted();
      total.add(usage, cost);
    }
    const { usage, cost } = total;
    const outages = this.outages();
    const problem = registry.whyUnavailable(this) ?? conversation?.reason;
    return {
      name,
      ...(description !== undefined && { description }),
      strategy: strategy.name,
      phase: problem ? (problem === conversation?.reason ? "halted" : "unavailable") : open > 0 ? "processing" : "idle",
      ...(problem && { reason: problem.message }),
      ...(outages.length > 0 && { outages }),
      queued: open - running,
      running,
      expired: isOfAll ? this.results.expired : 0,
      conversations: this.conversations.count(visible),
      agents: (conversation?.rosters() ?? [new Roster(this.roster)]).flatMap((roster) => roster.status()),
      ...(inner && { inner: inner.map((child) => registry.get(child.name).status(address, isOfAll, visible)) }),
      overridable: this.overridable(),
      verdicts: registry.verdictsOf(this.definition),
      accepts: { output, ...(agent && { agentNames: [...agentNames] }) },
      ...(this.slots && { maxRunning: this.limits.maxRunning }),
      ...(singleTurn && { singleTurn }),
      ...(speaksToCaller && { speaksToCaller }),
      ...(registry.takesClientTools(this.definition) && { takesClientTools: true }),
      ...(layout && { layout: copyOf(layout) }),
      usage,
      cost,
    };
  }

  /** Fails the conversations' open requests at once, and resolves when their agents, nested ones too, have stopped. */
  async stopConversations(conversations: Conversation[], reason: TroupeError): Promise<void> {
    const stopped = this.services.shutdowns.begunBy(() => {
      for (const conversation of conversations) conversation.stop(reason);
    });
    this.records.forgetRecent(new Set(conversations.map(({ address }) => address)));
    await stopped;
  }

  /** Forgets a conversation. Its suspended requests are failed first, since stopping it does not reach them. */
  async reset(conversation: Conversation, reason: TroupeError): Promise<void> {
    if (!conversation.persister?.hasSuspended) return this.stopConversations([conversation], reason);
    await this.suspensions?.failAll(rangeOf(conversation.tenant, conversation.id), reason);
    // The conversation may have been unloaded meanwhile.
    await this.withConversation(conversation.address, () => {
      const loaded = this.conversations.find(conversation.address);
      return loaded && this.reset(loaded, reason);
    });
  }

  async stop(reason: TroupeError): Promise<void> {
    const { telemetry } = this.services;
    this.suspensions?.close();
    await this.stopConversations(this.conversations.all(), reason);
    await this.shutdowns.allEnded();
    this.records.forgetRecent();
    if (this.results instanceof MemoryResults) this.results.release();
    const releases = this.definition.members.map(async ({ backend, options }) => backend.release?.(options));
    for (const release of await Promise.allSettled(releases)) {
      if (release.status === "rejected")
        telemetry.emit("warning", { message: messageOf(release.reason), ensemble: this.name });
    }
  }

  #assertAccepting(options: CheckedOptions): void {
    this.persister?.assertRunning();
    const unavailable = this.services.registry.whyUnavailable(this);
    if (unavailable) throw copyOf(unavailable);
    assertHonoured(this, options);
  }

  #assertRoomInQueue(tenant: string | undefined): void {
    const { maxQueued } = this.limits;
    if (this.requests.size < maxQueued) return;
    const own = this.#countQueued((tally) => tally.of(tenant));
    const all = this.#countQueued((tally) => tally.total);
    if (isWithinShare(own, all, maxQueued)) return;
    const message = `"${this.name}" has ${maxQueued} requests waiting. Try again later, or raise limits.maxQueued.`;
    throw new TroupeError("overloaded", message);
  }

  /** The requests that count towards `maxQueued`. `read` picks a tenant's part of a tally, or the total. */
  #countQueued(read: (tally: Tally) => number): number {
    const flows = read(this.waitingFlows.count);
    // Without a store no waiting request can leave memory, so only so many are exempt.
    const exempt = this.persister ? flows : Math.min(flows, this.limits.maxConversations);
    return read(this.#openCount) - exempt - Math.max(read(this.running) - read(this.waitingTurns), 0);
  }

  #open(conversation: Conversation, plan: RequestPlan): Request {
    if (conversation.reason) throw copyOf(conversation.reason);
    return this.register(conversation, plan);
  }

  #member(name: string): AgentDefinition {
    const member = this.members.get(name);
    if (member) return member;
    const message = `The roster of "${this.name}" names "${name}", which is none of its members.`;
    throw new TroupeError("invalid_config", message);
  }
}

/** A turn that an agent of a nested or ephemeral conversation gave itself is not saved: no later process could find that agent. */
function persisterFor(request: Request, document: Document | undefined): RequestPersister | undefined {
  const { kind, conversation, token, parent } = request;
  const persister = ConversationPersister.of(conversation);
  const above = parent && RequestPersister.of(parent.request);
  const isFindable =
    kind === "own" ? conversation.kind === "default" || conversation.kind === "named" : !parent || above;
  if (!persister || !isFindable) return undefined;
  const key = requestDocumentKey(conversation.ensembleName, token, above?.key);
  return new RequestPersister(request, document ?? new Document(key), persister);
}

function about({ token, kind, conversation, parent }: Request) {
  return { token, kind, parent: parent?.request.token, ...conversation.place };
}
