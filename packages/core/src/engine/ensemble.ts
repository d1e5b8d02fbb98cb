import { type AddressRange, addressOf } from "../address.ts";
import { copyOf } from "../copy.ts";
import type { AgentDefinition, EnsembleDefinition } from "../definition.ts";
import type { Document } from "../durable/document.ts";
import { EnsembleKeeper, type Keeping, type Provenance } from "../durable/ensemble-keeper.ts";
import { messageOf, TroupeError } from "../error.ts";
import { Fifo } from "../fifo.ts";
import { defaultLimits, type Limits } from "../limits.ts";
import type { Outage } from "../outage.ts";
import type { Prompt } from "../prompt.ts";
import type { Outcome } from "../reply.ts";
import { type CheckedOptions, defaultConversation } from "../request-options.ts";
import type { Status } from "../status.ts";
import type { Conversation } from "./conversation.ts";
import { Conversations } from "./conversations.ts";
import { Tally } from "./ledger.ts";
import { MemoryResults } from "./memory-results.ts";
import { assertHonoured } from "./preflight.ts";
import { entryOf, type Settled } from "./records.ts";
import { Request, type RequestPlan } from "./request.ts";
import type { Results } from "./results.ts";
import { Roster } from "./roster.ts";
import type { Services } from "./services.ts";
import { Shutdowns } from "./shutdowns.ts";
import { Slots } from "./slots.ts";
import { Tokens } from "./tokens.ts";

/** A running ensemble: it lets requests in, under its limits, and keeps what its conversations share. */
export class Ensemble {
  readonly name: string;
  readonly definition: EnsembleDefinition;
  readonly services: Services;
  readonly limits: Required<Limits>;
  /** As declared, by name. */
  readonly members: ReadonlyMap<string, AgentDefinition>;
  /** The agents that each conversation begins with. */
  readonly roster: ReadonlyMap<string, AgentDefinition>;
  readonly slots: Slots | undefined;
  readonly results: Results;
  /** Of its own agents, including those whose request or conversation has just ended. */
  readonly shutdowns: Shutdowns;
  readonly tokens = new Tokens();
  readonly conversations = new Conversations(this);
  readonly requests = new Map<string, Request>();
  /** By the requests that have settled. */
  readonly spent = new Tally();
  readonly keeper: EnsembleKeeper | undefined;
  /** Without a store: the latest settled requests, over all conversations. */
  readonly recent = new Fifo<Settled>();
  running = 0;
  /** The turns, nested ones too, that are waiting for a provider. They count towards `maxQueued`. */
  waitingTurns = 0;
  unavailable: TroupeError | undefined;

  constructor(
    definition: EnsembleDefinition,
    limits: Limits | undefined,
    services: Services,
    storage?: { keeping: Keeping; provenance: Provenance },
  ) {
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
    this.keeper = storage && new EnsembleKeeper(this, storage.keeping, storage.provenance);
    this.results = this.keeper?.results ?? new MemoryResults(this.limits.maxResults);
  }

  /** Starts the default conversation's agents that have set-up to do, and waits for their `init`. */
  async initialize(): Promise<void> {
    const eager = [...this.roster].filter(([, { behavior }]) => behavior?.init || behavior?.preRun);
    if (eager.length === 0 || this.unavailable) return;
    const conversation = this.conversations.open(defaultConversation);
    const seats = eager.flatMap(([name]) => conversation.roster.seat(name) ?? []).filter((seat) => !seat.agent);
    await Promise.all(seats.map((seat) => seat.occupy(conversation).initialized()));
  }

  /** `attach` sees the request before any of its work begins. */
  accept(kind: "ask" | "tell", prompt: Prompt, options: CheckedOptions, attach?: (request: Request) => void): Request {
    this.#assertAccepting(options);
    const token = this.tokens.next();
    const { ephemeral, tenant, conversation: id = defaultConversation } = options;
    const conversation = ephemeral
      ? this.conversations.openEphemeral(addressOf(tenant, token))
      : this.conversations.open(addressOf(tenant, id));
    const request = this.#open(conversation, { token, kind, prompt, options });
    attach?.(request);
    if (request.open) conversation.enqueue(request);
    return request;
  }

  acceptNested(conversation: Conversation, plan: RequestPlan): Request {
    this.#assertAccepting({ output: plan.options.output });

    const request = this.#open(conversation, plan);
    conversation.enqueue(request);
    return request;
  }

  /** It skips the strategy and the backlog: the agent has put it in its own mailbox. */
  acceptOwn(conversation: Conversation, prompt: Prompt): Request {
    return this.register(conversation, { token: this.tokens.next(), kind: "own", prompt, options: {} });
  }

  /** `document` is what an earlier process had saved of it. */
  register(conversation: Conversation, plan: RequestPlan, document?: Document): Request {
    const request = new Request(conversation, plan);
    this.requests.set(request.token, request);
    conversation.requests.add(request);
    request.keeper = this.keeper?.keepRequest(request, document);
    request.keeper?.mark();
    this.results.track(request, document !== undefined);
    const { telemetry } = this.services;
    if (telemetry.hears("request.accepted"))
      telemetry.emit("request.accepted", { ...about(request), prompt: plan.prompt });
    return request;
  }

  settled(request: Request, outcome: Outcome): void {
    this.requests.delete(request.token);
    this.spent.add(request.ledger.usage, request.ledger.cost);
    if (this.keeper) this.keeper.mark();
    else if (request.kind !== "nested") this.#remember(request, outcome);
    this.slots?.release(request);
    this.results.finish(request.token, outcome);
    this.conversations.touch(request.conversation);
    const { telemetry } = this.services;
    if (telemetry.hears("request.settled")) telemetry.emit("request.settled", { ...about(request), ...outcome });
  }

  overridable(): string[] {
    const members = this.services.directory.membersUnder(this.definition);
    return [...new Set(members.flatMap(({ backend }) => backend.overridable ?? []))];
  }

  /** The providers of its members, nested ones too, that are down. */
  outages(): Outage[] {
    const members = this.services.directory.membersUnder(this.definition);
    const all = members.flatMap(({ backend, options }) => backend.outages?.(options) ?? []);
    return [...new Map(all.map((outage) => [`${outage.provider} ${outage.since}`, outage])).values()];
  }

  /** The agents are those of one conversation; the counts and the spending, with `isOfAll`, those of all. */
  status(address: string, isOfAll: boolean, visible: AddressRange): Status {
    const { name, description, strategy } = this.definition;
    const conversation = this.conversations.find(address);
    const scope = isOfAll ? this : conversation;
    const open = scope?.requests.size ?? 0;
    const running = scope?.running ?? 0;
    const total = new Tally();
    if (scope) total.add(scope.spent.usage, scope.spent.cost);
    for (const { ledger } of scope?.requests.values() ?? []) total.add(ledger.usage, ledger.cost);
    const { usage, cost } = total;
    const outages = this.outages();
    const problem = this.services.directory.whyUnavailable(this) ?? conversation?.reason;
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
      overridable: this.overridable(),
      verdicts: this.services.directory.verdictsOf(this.definition),
      usage,
      cost,
    };
  }

  /** Fails their open requests at once, and resolves when their agents, nested ones too, have stopped. */
  async stopConversations(conversations: Conversation[], reason: TroupeError): Promise<void> {
    const stopped = this.services.shutdowns.begunBy(() => {
      for (const conversation of conversations) conversation.stop(reason);
    });
    const gone = new Set(conversations.map(({ address }) => address));
    for (const settled of this.recent.toArray()) if (gone.has(settled.address)) this.recent.delete(settled);
    await stopped;
  }

  async stop(reason: TroupeError): Promise<void> {
    const { telemetry } = this.services;
    await this.stopConversations(this.conversations.all(), reason);
    await this.shutdowns.allEnded();
    const releases = this.definition.members.map(async ({ backend, options }) => backend.release?.(options));
    for (const release of await Promise.allSettled(releases)) {
      if (release.status === "rejected")
        telemetry.emit("warning", { message: messageOf(release.reason), ensemble: this.name });
    }
  }

  #remember(request: Request, outcome: Outcome): void {
    const { history, address } = request.conversation;
    const entry = entryOf(request, outcome);
    history.add(entry, this.limits.maxHistory);
    this.recent.push({ address, entry });
    if (this.recent.size > this.limits.maxHistory) this.recent.shift();
  }

  #assertAccepting(options: CheckedOptions): void {
    const unavailable = this.services.directory.whyUnavailable(this);
    if (unavailable) throw copyOf(unavailable);
    assertHonoured(this, options);
    const { maxQueued } = this.limits;
    if (this.requests.size - Math.max(this.running - this.waitingTurns, 0) >= maxQueued) {
      throw new TroupeError(
        "overloaded",
        `"${this.name}" has ${maxQueued} requests waiting. Try again later, or raise limits.maxQueued.`,
      );
    }
  }

  #open(conversation: Conversation, plan: RequestPlan): Request {
    if (conversation.reason) throw copyOf(conversation.reason);
    return this.register(conversation, plan);
  }

  #member(name: string): AgentDefinition {
    const member = this.members.get(name);
    if (member) return member;
    throw new TroupeError(
      "invalid_config",
      `The roster of "${this.name}" names "${name}", which is none of its members.`,
    );
  }
}

function about({ token, kind, conversation, parent }: Request) {
  return { token, kind, parent: parent?.request.token, ...conversation.place };
}
