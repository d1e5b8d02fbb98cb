import type { z } from "zod";
import type { Conversation } from "../conversation/conversation.ts";
import type { NestedOwner } from "../conversation/host.ts";
import type { ConversationPersistence } from "../conversation/persistence.ts";
import type { Request } from "../conversation/request.ts";
import type { Document } from "../store/document.ts";
import { snapshot } from "../store/json-edits.ts";
import { conversationDocumentKey, keyOf, nestedOwnerIn } from "../store/keys.ts";
import type { Write } from "../store/rows.ts";
import { conversationSchema, type SavedAgent, type SavedConversation } from "../store/saved.ts";
import { unreadable } from "../store/unreadable.ts";
import { free } from "../values/cost.ts";
import { TroupeError } from "../values/error.ts";
import { heapSizeOf } from "../values/heap-size.ts";
import type { Json } from "../values/json.ts";
import { noUsage } from "../values/usage.ts";
import type { Persistable } from "./change-set.ts";
import { Checkpoints } from "./checkpoints.ts";
import type { ConversationTree } from "./conversation-tree.ts";
import type { EnsemblePersister } from "./ensemble-persister.ts";
import { maxCrashes } from "./poison-requests.ts";
import { followRenames, hasMemory } from "./renamed-agents.ts";
import { RequestPersister } from "./request-persister.ts";
import { restoreAgents, saveAgents } from "./saved-agents.ts";

/** Saves one conversation: its strategy's shared state, and its agents' states and sessions. */
export class ConversationPersister implements ConversationPersistence, Persistable {
  readonly tree: ConversationTree;
  /** The persister of the conversation's own ensemble. For a nested conversation, the tree's owner is another. */
  readonly ensemble: EnsemblePersister;
  beforeCallbacks: Promise<void> | undefined;
  /** The last of the steps that are waiting for their crash count to be committed. */
  pendingStep: Promise<void> | undefined;
  /** Whether the conversation has been erased along with its history. */
  isForgotten = false;
  nestedBytes = 0;
  readonly #conversation: Conversation;
  readonly #document: Document;
  /** Stored agents that the config no longer has. They are kept in case it has them again. */
  #absentAgents: SavedAgent[] = [];
  /** The shared states of strategies that the ensemble no longer has, kept in case it has them again. */
  #formerShared: Record<string, unknown> | undefined;
  #formerNames: Map<string, string[]> | undefined;
  #eventCrashes = 0;
  #gone = false;
  #damage: TroupeError | undefined;
  #frozen: { value: Json; busy: boolean } | undefined;

  static of({ persister }: Conversation): ConversationPersister | undefined {
    return persister instanceof ConversationPersister ? persister : undefined;
  }

  static forTopLevel(conversation: Conversation, tree: ConversationTree): ConversationPersister {
    tree.conversation = conversation;
    return new ConversationPersister(conversation, tree.open(conversationDocumentKey(tree.key)), tree, tree.owner);
  }

  /** A nested conversation is stored under the conversation or the request that it ends with. */
  static forNested(
    conversation: Conversation,
    { conversation: outer, agent, request }: NestedOwner,
    ensemble: EnsemblePersister,
  ): ConversationPersister | undefined {
    const parent = ConversationPersister.of(outer);
    if (!parent) return undefined;
    const under = request
      ? (RequestPersister.of(request)?.key ?? keyOf(parent.key, "turn", request.token))
      : parent.key;
    const document = parent.tree.open(keyOf(under, "nested", agent, conversation.ensembleName), { keep: true });
    return new ConversationPersister(conversation, document, parent.tree, ensemble);
  }

  private constructor(
    conversation: Conversation,
    document: Document,
    tree: ConversationTree,
    ensemble: EnsemblePersister,
  ) {
    this.#conversation = conversation;
    this.#document = document;
    this.tree = tree;
    this.ensemble = ensemble;
  }

  get key(): string {
    return this.#document.key;
  }

  get isSaved(): boolean {
    return this.tree.isSaved;
  }

  get isAbandoned(): boolean {
    return this.tree.lost !== undefined;
  }

  get hasSuspended(): boolean {
    return this.tree.suspendedCount > 0;
  }

  /** Whether changes to the conversation are still being saved. */
  get isKept(): boolean {
    return !this.#gone && !this.isAbandoned && !this.tree.owner.frozen && !this.ensemble.frozen;
  }

  get isClosing(): boolean {
    return this.tree.owner.closing || this.ensemble.closing;
  }

  restore(): void {
    if (this.tree.conversation === this.#conversation && !this.#document.isEmpty)
      this.nestedBytes = heapSizeOf(this.tree.peek(this.key));
    const saved = this.#document.isEmpty ? undefined : this.#read();
    const conversation = this.#conversation;
    if (saved) this.#restoreFrom(saved);
    if (conversation.info.history === "keep" && (saved || isListed(conversation.kind)))
      this.#warnOfHiddenConversations();
  }

  #restoreFrom(saved: z.output<typeof conversationSchema>): void {
    const conversation = this.#conversation;
    const { members, definition, services, name } = conversation.ensemble;
    const { [definition.strategy.name]: shared, ...formerShared } = {
      ...saved.formerShared,
      ...(saved.strategy !== undefined && { [saved.strategy]: saved.shared }),
    };
    conversation.shared = shared;
    if (Object.keys(formerShared).length > 0) this.#formerShared = formerShared;
    if (saved.spent) conversation.spent.add(saved.spent.usage, saved.spent.cost);

    const withEvents = saved.seats.find(({ events }) => events?.length);
    this.#eventCrashes = withEvents ? saved.eventStrikes + 1 : 0;
    if (withEvents && this.#eventCrashes > maxCrashes) {
      withEvents.events?.shift();
      this.#eventCrashes = 1;
      const message = `An event for "${withEvents.name}" was dropped: the process died each time that it was handled.`;
      services.telemetry.warn(name, message);
    }
    const agents = followRenames(conversation, saved.seats);
    const renamed = agents.filter((agent, index) => agent !== saved.seats[index]);
    this.#absentAgents = restoreAgents(conversation.roster, members, agents);
    for (const { name, formerNames } of agents) {
      if (formerNames) this.#formerNames = (this.#formerNames ?? new Map()).set(name, formerNames);
    }
    for (const agent of this.#absentAgents) if (hasMemory(agent)) this.#warnOfHidden(agent.name);
    for (const { session, formerNames: [former = ""] = [] } of renamed)
      if (session !== undefined && conversation.info.history === "fresh") this.#warnOfHidden(former);
    // Checkpoints lead back from the memory that was saved with them, so they are of no use if a part of that is missing.
    const isWhole =
      this.#absentAgents.length + renamed.length === 0 &&
      (saved.strategy ?? definition.strategy.name) === definition.strategy.name;
    if (isWhole) Checkpoints.of(conversation)?.restore(saved.checkpoints);
    if (saved.halted !== undefined)
      conversation.send({ type: "halt", reason: new TroupeError("halted", saved.halted) });
    if (withEvents) {
      // An agent handles its waiting events as soon as it is created, and one of them may crash the process.
      this.markDirty();
      this.beforeCallbacks = this.tree.owner.unitOfWork.beforeAnswering()?.then(() => {
        this.beforeCallbacks = undefined;
      });
    }
    for (const ref of conversation.roster.agentRefs()) if (ref.inherited?.halted) ref.activate(conversation);
    if (withEvents) queueMicrotask(() => this.#resumeEvents());
  }

  markDirty(): void {
    if (this.isKept) this.tree.markDirty(this);
  }

  committed(): Promise<void> | undefined {
    return this.tree.owner.unitOfWork.committed();
  }

  runStep(request: Request, step: () => void): void {
    const persister = RequestPersister.of(request);
    const before = this.pendingStep;
    if (!persister || (!persister.isRecovered && !before)) return void step();
    // A new request waits too, or it would overtake the recovered ones.
    const running = persister
      .countCrashesIn(() => Promise.resolve(before).then(step))
      .finally(() => {
        if (this.pendingStep === running) this.pendingStep = undefined;
      });
    this.pendingStep = running;
  }

  /** Call before the agents are stopped, so that the stored record says that their `onStop` has run. */
  markIfAgentsStop(): void {
    if (this.#conversation.roster.agentRefs().some(({ agent }) => agent?.behavior.onStop)) this.markDirty();
  }

  eraseChildrenOf(agent: string): void {
    if (this.isKept) this.tree.erase(keyOf(this.key, "nested", agent));
  }

  erase(): void {
    if (this.isKept) {
      const { ensembleName, address, kind } = this.#conversation;
      this.#gone = true;
      this.tree.unmark(this);
      this.#activateAgentsToStop();
      // The one request of an ephemeral conversation stays in the history.
      this.isForgotten = isListed(kind);
      const deletion: Write = { call: "deleteConversation", args: [ensembleName, address] };
      this.tree.erase(this.key, this.isForgotten ? deletion : undefined);
    }
    this.unload();
  }

  unload(): void {
    this.#gone = true;
    if (this.tree.conversation !== this.#conversation) return;
    this.tree.conversation = undefined;
    this.tree.releaseIfUnused();
  }

  save(writes: Write[]): void {
    const { ensembleName: ensemble, address: id, kind, clock, reason } = this.#conversation;
    // A damaged record is left as it is, until a `resume` says to go on without it.
    if (!reason) this.#damage = undefined;
    if (this.#damage) return;
    const { value, busy } = this.#frozen ?? this.#describe();
    this.#document.save(writes, value);
    if (!isListed(kind)) return;
    writes.push({ call: "putConversation", args: [{ ensemble, id, key: this.key, usedAt: clock.now(), busy }] });
  }

  saveFailed(): void {
    this.#document.saveFailed();
  }

  freeze(): boolean {
    if (this.isClosing && !this.#frozen) {
      const { value, busy } = this.#describe();
      this.#frozen = { value: snapshot(value), busy };
    }
    return this.isClosing;
  }

  #describe(): { value: SavedConversation; busy: boolean } {
    const { ensemble, shared, spent, roster, phase, reason } = this.#conversation;
    const agents = saveAgents(roster, this.tree.owner.closing);
    if (this.#formerNames) for (const agent of agents) agent.formerNames = this.#formerNames.get(agent.name);
    const all = [...agents, ...this.#absentAgents];
    if (this.isClosing || !agents.some(({ events }) => events)) this.#eventCrashes = 0;
    const value = {
      ...(shared !== undefined && { strategy: ensemble.definition.strategy.name, shared }),
      formerShared: this.#formerShared,
      halted: phase === "halted" ? reason?.message : undefined,
      spent: spent.usage === noUsage && spent.cost === free ? undefined : { usage: spent.usage, cost: spent.cost },
      seats: all.length > 0 ? all : undefined,
      checkpoints: Checkpoints.of(this.#conversation)?.save(),
      eventStrikes: this.#eventCrashes || undefined,
    };
    return { value, busy: all.some(({ events }) => events) };
  }

  /** Warns of the stored nested conversations that no agent reaches any more. */
  #warnOfHiddenConversations(): void {
    const { roster } = this.#conversation;
    for (const [key] of this.tree.peek(keyOf(this.key, "nested"))) {
      const owner = nestedOwnerIn(key, this.key);
      const member = roster.definitionOf(owner.agent);
      if (!member?.backend.delegatesTo?.(member.options).includes(owner.ensemble))
        this.#warnOfHidden(`${owner.agent}/${owner.ensemble}`);
    }
  }

  #warnOfHidden(agent: string): void {
    this.ensemble.warnOnce(
      `No member of "${this.ensemble.host.name}" gets what "${agent}" remembers of earlier requests, because the config has changed. That memory stays in the store, for a config that has the member as it was.`,
    );
  }

  /** A conversation whose record is damaged is halted: it must not answer as if it had no past. */
  #read(): z.output<typeof conversationSchema> | undefined {
    try {
      return this.#document.read(conversationSchema);
    } catch (cause) {
      const { id, ensembleName } = this.#conversation;
      const what = `The conversation "${id}" of "${ensembleName}"`;
      this.#damage = unreadable(what, cause, "Restore a backup, or reset the conversation.");
      this.#conversation.send({ type: "halt", reason: this.#damage });
      return undefined;
    }
  }

  /** An agent that was set up before the conversation was last loaded has to be created again, so that its `onStop` runs. */
  #activateAgentsToStop(): void {
    for (const ref of this.#conversation.roster.agentRefs()) {
      if (ref.inherited?.setUp !== "preRun" || !ref.definition.behavior?.onStop) continue;
      ref.inheritedEvents = undefined;
      ref.activate(this.#conversation);
    }
  }

  #resumeEvents(): void {
    if (!this.isKept) return;
    for (const ref of this.#conversation.roster.agentRefs()) if (ref.inheritedEvents) ref.activate(this.#conversation);
  }
}

const isListed = (kind: Conversation["kind"]) => kind === "default" || kind === "named";
