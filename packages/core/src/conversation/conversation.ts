import { createEmptyActor } from "xstate";
import type { Agent } from "../agent/agent.ts";
import type { AgentHost } from "../agent/host.ts";
import type { Job } from "../agent/job.ts";
import type { Peers } from "../contracts/behavior.ts";
import type { ConversationInfo } from "../contracts/strategy.ts";
import type { Place } from "../contracts/telemetry.ts";
import { currentContext } from "../platform/async-context.ts";
import type { Clock } from "../platform/clock.ts";
import { partsOf } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import { heapSizeOf } from "../values/heap-size.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Outcome } from "../values/reply.ts";
import { Backlog } from "./backlog.ts";
import { ConversationSize } from "./conversation-size.ts";
import { childOf } from "./delegation.ts";
import { Dispatch } from "./dispatch.ts";
import { stopSpareAgents } from "./flow/spare-agents.ts";
import { History } from "./history.ts";
import type { ConversationHost } from "./host.ts";
import { Spending } from "./ledger.ts";
import {
  ConversationMachine,
  type ConversationMessage,
  type ConversationPhase,
  type ConversationWork,
} from "./machine.ts";
import type { CheckpointLog, ConversationPersistence } from "./persistence.ts";
import { capacityOf, reduce } from "./reduce.ts";
import type { Request } from "./request.ts";
import { type AgentRef, Roster } from "./roster.ts";
import { runningBytes } from "./sizes.ts";

/** A `nested` conversation belongs to an agent of another ensemble. An `ephemeral` one ends with its only request. */
export type ConversationKind = "default" | "named" | "ephemeral" | "nested";

/** One isolated instance of an ensemble: its backlog, its strategy's state and its agents. */
export class Conversation implements AgentHost, ConversationWork {
  readonly ensemble: ConversationHost;
  readonly address: string;
  readonly id: string;
  readonly tenant: string | undefined;
  /** The ensemble, conversation and tenant, as the fields of a telemetry event. */
  readonly place: Place;
  readonly kind: ConversationKind;
  readonly info: ConversationInfo;
  readonly actor = createEmptyActor();
  readonly roster: Roster;
  readonly backlog: Backlog;
  readonly history = new History();
  readonly size: ConversationSize = new ConversationSize(this);
  /** The usage and cost of the requests that have settled. */
  readonly spent = new Spending();
  readonly requests = new Set<Request>();
  shared: unknown;
  running = 0;
  isGuarded = false;
  persister: ConversationPersistence | undefined;
  checkpoints: CheckpointLog | undefined;

  readonly #machine = new ConversationMachine(this);
  /** The open requests for which the strategy has started agents with `forRequest`. */
  #withRosters: Set<Request> | undefined;

  constructor(ensemble: ConversationHost, address: string, kind: ConversationKind, isDelegated = false) {
    const { strategy, history } = ensemble.definition;
    const runsCallsApart = isDelegated && strategy.independentCalls === true && history !== "keep";
    const named = kind === "named" || (kind === "nested" && !runsCallsApart);
    this.ensemble = ensemble;
    const { tenant, conversation: id } = partsOf(address);
    this.address = address;
    this.id = id;
    this.tenant = tenant;
    this.place = { ensemble: ensemble.name, conversation: id, ...(tenant !== undefined && { tenant }) };
    this.kind = kind;
    const byDefault = runsCallsApart ? "fresh" : named ? "keep" : (strategy.history ?? "fresh");
    this.info = { named, history: history ?? byDefault };
    this.roster = new Roster(ensemble.roster);
    this.backlog = new Backlog(this, capacityOf(this));
    this.actor.start();
  }

  get ensembleName(): string {
    return this.ensemble.name;
  }

  get clock(): Clock {
    return this.ensemble.services.clock;
  }

  get peers(): Peers {
    return this.ensemble.services.peersFor(this.tenant);
  }

  get phase(): ConversationPhase {
    return this.#machine.phase;
  }

  /** Why the conversation is halted or stopped. Nothing while it is active. */
  get reason(): TroupeError | undefined {
    return this.#machine.reason;
  }

  get isStored(): boolean {
    return this.persister !== undefined;
  }

  get isAbandoned(): boolean {
    return this.persister?.isAbandoned === true;
  }

  get beforeCallbacks(): Promise<void> | undefined {
    return this.persister?.beforeCallbacks;
  }

  get isIdle(): boolean {
    const hasWork = ({ agent, inheritedEvents }: AgentRef) => agent?.activity || agent?.backlog || inheritedEvents;
    return this.requests.size === 0 && !this.roster.agentRefs().some(hasWork);
  }

  get canUnload(): boolean {
    return this.isIdle && this.persister?.isSaved === true && this.children().every((child) => child.canUnload);
  }

  /** Removes the conversation from memory. It lives on in the store, so no `onStop` or other callback runs. */
  unload(): void {
    for (const child of this.children()) child.unload();
    this.persister?.unload();
    this.ensemble.conversations.forget(this);
  }

  send(message: ConversationMessage): void {
    if (message.type === "request") this.checkpoints?.take(message.request, this.#hasBegunRequest());
    this.persister?.markDirty();
    this.#machine.send(message);
    this.ensemble.services.outageWaits.changed(this);
  }

  /** Admits a recovered request without calling `onRequest`, which already ran in an earlier process. */
  readmit(request: Request): void {
    this.checkpoints?.resumed(request, this.#hasBegunRequest());
    request.begun = true;
    this.backlog.readmit(request);
  }

  countRunning(change: 1 | -1): void {
    this.running += change;
    this.ensemble.running.add(this.tenant, change);
    this.ensemble.services.memory.held.add(this.tenant, change * runningBytes);
  }

  /**
   * Lets a stalled request give up its slot and, if it waits only for halted agents, its share of the strategy's
   * capacity. An `ask` behind it would otherwise hang instead of failing as `halted`.
   */
  setAsideIfStalled(request: Request): void {
    if (!request.isStalled()) return;
    this.ensemble.services.registry.releaseStalledSlots();
    request.root.conversation.ensemble.stalled(request.root);
    const waitsForResume =
      request.inFlight.size > 0 && [...request.inFlight].every((dispatch) => dispatch.waitsForResume);
    // A request with drafts keeps its place, because the next one would see turns that an output guard may yet block.
    if (waitsForResume && !request.guards?.drafts.size) this.backlog.setAside(request);
  }

  settled(request: Request, outcome: Outcome): void {
    this.requests.delete(request);
    this.backlog.remove(request);
    this.#withRosters?.delete(request);
    if (request.isSuspended) return void this.#suspended(request, outcome);
    this.#countSpending(request);
    this.persister?.markDirty();
    const ended = () => new TroupeError("stopped", "The request that this work was for has settled.");
    for (const ref of request.roster?.agentRefs() ?? []) this.closeAgent(ref, ended());
    for (const session of request.sessions?.values() ?? []) session.closeChildren(ended);
    this.ensemble.settled(request, outcome);
    if (this.kind === "ephemeral" && request.kind !== "own") this.stop(ephemeralEnded);
    else this.backlog.admit();
  }

  /** Adds what an open request has spent to the totals, where `status` finds it after the request has left memory. */
  countSpendingSoFar(request: Request): void {
    const { ledger } = request;
    if (ledger.countedTurns === ledger.entries.length) return;
    this.#countSpending(request);
    ledger.countedTurns = ledger.entries.length;
    this.persister?.markDirty();
    request.persister?.markDirty();
  }

  notify(event: unknown): Promise<void> {
    const context = currentContext();
    return new Promise((resolve, reject) =>
      this.send({ type: "notify", event, context, done: (error) => (error ? reject(error) : resolve()) }),
    );
  }

  interrupt(): void {
    for (const ref of this.agentRefs()) ref.agent?.interrupt();
  }

  resume(): void {
    this.send({ type: "resume" });
    if (this.persister && this.info.history === "keep") this.#openChildren();
    for (const child of this.children()) child.resume();
    for (const ref of this.agentRefs()) {
      ref.revive();
      ref.agent?.resume();
    }
  }

  stop(reason: TroupeError): void {
    this.send({ type: "stop", reason });
  }

  closeAgent(ref: AgentRef, reason: TroupeError): void {
    this.ensemble.shutdowns.track(ref.close(reason));
  }

  rosterFor(request: Request): Roster {
    this.#withRosters ??= new Set();
    this.#withRosters.add(request);
    request.roster ??= new Roster();
    return request.roster;
  }

  rosters(): Roster[] {
    return [this.roster, ...[...(this.#withRosters ?? [])].flatMap((request) => request.roster ?? [])];
  }

  agentRefs(): AgentRef[] {
    const refs = this.rosters().flatMap((roster) => roster.agentRefs());
    if (!this.ensemble.definition.guards) return refs;
    return [...refs, ...[...this.requests].flatMap(({ guards }) => guards?.ref ?? [])];
  }

  refOf(agent: Agent): AgentRef | undefined {
    const ref = this.roster.changes.get(agent.name);
    return ref?.agent === agent ? ref : this.agentRefs().find((candidate) => candidate.agent === agent);
  }

  /** The conversations that are nested in this one or, with `of`, only those that end with that request. */
  children(of?: Request): Conversation[] {
    const perRequest = (of ? [of] : [...this.requests]).flatMap((request) => [...(request.sessions?.values() ?? [])]);
    const refs = of ? (of.roster?.agentRefs() ?? []) : this.agentRefs();
    const sessions = [...refs.map((ref) => ref.session), ...perRequest];
    return sessions.flatMap((session) => [...(session.children?.values() ?? [])]);
  }

  reduce(message: ConversationMessage): void {
    reduce(this, message);
    // The strategy may have kept the event in its shared state.
    if (message.type === "notify" && this.shared !== undefined) this.size.grew(heapSizeOf(message.event));
  }

  refuse(message: ConversationMessage, reason: TroupeError): void {
    if (message.type === "request") message.request.fail(reason);
    else if (message.type === "finished") message.dispatch.request.fail(reason);
    else if (message.type === "notify") message.done(reason);
    else if (message.type === "down")
      for (const job of message.agent.emptyMailbox()) job.finish({ error: message.error });
  }

  failOpenRequests(reason: TroupeError): void {
    // The backlog is emptied first, so that failing a running request does not admit a waiting one.
    for (const request of [...this.backlog.clear(), ...this.requests]) request.cancel(reason);
  }

  shutDown(reason: TroupeError): void {
    this.persister?.erase();
    const stopped = reason.code === "stopped" ? reason : new TroupeError("stopped", reason.message);
    for (const ref of this.roster.agentRefs()) this.closeAgent(ref, stopped);
    stopSpareAgents(this);
    this.ensemble.conversations.forget(this);
  }

  ownJob(agent: Agent, prompt: Prompt, after?: Job): Job {
    const before = after instanceof Dispatch ? after : undefined;
    const ref = before?.ref ?? this.refOf(agent);
    if (!ref) throw new TroupeError("stopped", `Agent "${agent.name}" has been stopped.`);
    const request = this.ensemble.acceptOwn(this, prompt, before?.request.options.context);
    this.checkpoints?.take(request, this.#hasBegunRequest());
    // A follow-up continues the session of the turn before it, even if history is `fresh`.
    if (before) request.sessions = this.info.history === "fresh" ? new Map([[ref.name, before.session]]) : undefined;
    const dispatch = new Dispatch(request, ref, prompt, true);
    dispatch.followUps = before ? before.followUps + 1 : 0;
    const { reason } = this;
    if (reason) queueMicrotask(() => request.fail(reason));
    return dispatch;
  }

  agentChanged(agent: Agent): void {
    const { telemetry } = this.ensemble.services;
    if (telemetry.hears("agent.phase"))
      telemetry.emit("agent.phase", { ...this.place, agent: agent.name, phase: agent.phase });
    if (agent.phase === "halted") for (const request of [...this.requests]) this.setAsideIfStalled(request);
  }

  countEventBytes(change: number): void {
    this.size.countEvents(change);
  }

  agentProgressed(): void {
    this.persister?.markDirty();
  }

  agentCrashed(agent: Agent, error: TroupeError): void {
    this.ensemble.services.telemetry.emit("agent.crashed", { ...this.place, agent: agent.name, error });
  }

  agentDown(agent: Agent, error: TroupeError): void {
    this.send({ type: "down", agent, error });
  }

  #hasBegunRequest(): boolean {
    return this.running > 0 || this.backlog.hasBegunRequest();
  }

  #countSpending({ ledger }: Request): void {
    const spending = ledger.uncounted();
    this.spent.add(spending.usage, spending.cost);
    this.ensemble.addSpending(this, spending);
  }

  /** The request's agents live on in the store, so none that has callbacks is stopped, and no nested conversation is. */
  #suspended(request: Request, outcome: Outcome): void {
    for (const { agent, definition } of request.roster?.agentRefs() ?? [])
      if (!definition.behavior) void agent?.stop(agentSuspended);
    this.ensemble.settled(request, outcome);
  }

  #openChildren(): void {
    const { registry } = this.ensemble.services;
    for (const ref of this.roster.names().flatMap((name) => this.roster.get(name) ?? [])) {
      const { backend, options } = ref.definition;
      for (const name of backend.delegatesTo?.(options) ?? []) if (registry.has(name)) childOf(this, ref, name);
    }
  }
}

const agentSuspended = new TroupeError("stopped", "The request that this agent belongs to has left memory.");
const ephemeralEnded = new TroupeError("stopped", "The ephemeral conversation has ended with its request.");
