import type { Owner } from "../durable/ensemble-keeper.ts";
import { TroupeError } from "../error.ts";
import { Fifo } from "../fifo.ts";
import { defaultConversation } from "../request-options.ts";
import type { Page } from "../status.ts";
import { Conversation, type ConversationKind } from "./conversation.ts";
import type { Ensemble } from "./ensemble.ts";

/** The instances of one ensemble. With a store they are virtual: the idlest leave memory, and wake when they are next needed. */
export class Conversations {
  readonly #ensemble: Ensemble;
  readonly #byId = new Map<string, Conversation>();
  readonly #throwaways = new Set<Conversation>();
  /** They count toward the limits of those that they belong to. */
  readonly #nested = new Set<Conversation>();
  /** In order of their last commit. */
  readonly #sleepy = new Fifo<Conversation>();
  readonly #lapses = new Map<Conversation, () => void>();

  constructor(ensemble: Ensemble) {
    this.#ensemble = ensemble;
  }

  get count(): number {
    return this.#ensemble.keeper?.countConversations() ?? this.#byId.size;
  }

  /** Those in memory. */
  all(): Conversation[] {
    return [...this.#byId.values(), ...this.#throwaways, ...this.#nested];
  }

  find(id = defaultConversation): Conversation | undefined {
    return (
      this.#byId.get(id) ??
      (this.#ensemble.keeper?.hasConversation(id) ? this.#create(id, kindOf(id), true) : undefined)
    );
  }

  open(id = defaultConversation): Conversation {
    if (!this.#byId.has(id)) this.#assertRoom();
    const conversation = this.find(id) ?? this.#create(id, kindOf(id), false);
    this.touch(conversation);
    return conversation;
  }

  /** For work that an earlier process accepted, which no limit may refuse. */
  reopen(id: string, isThrowaway: boolean): Conversation {
    return isThrowaway
      ? this.#create(id, "ephemeral", true)
      : (this.#byId.get(id) ?? this.#create(id, kindOf(id), true));
  }

  openEphemeral(token: string): Conversation {
    this.#assertRoom();
    return this.#create(token, "ephemeral", false);
  }

  openNested(parentId: string, owner: (Owner & { mayBeStored: boolean }) | undefined): Conversation {
    return this.#create(parentId, "nested", owner?.mayBeStored === true, owner);
  }

  /** Starts its time to live anew. */
  touch(conversation: Conversation): void {
    const { conversationTtlMs } = this.#ensemble.limits;
    if (conversationTtlMs === Infinity || this.#byId.get(conversation.id) !== conversation) return;
    this.#lapses.get(conversation)?.();
    const lapse = () => {
      if (conversation.isIdle)
        conversation.stop(
          new TroupeError("stopped", `The conversation "${conversation.id}" was idle, and has lapsed.`),
        );
      else this.touch(conversation);
    };
    this.#lapses.set(
      conversation,
      conversation.clock.after(Math.max(conversationTtlMs, 1), lapse, { keepAlive: false }),
    );
  }

  /** The store has all of it, so it may leave memory when room is needed. */
  saved(conversation: Conversation): void {
    if (this.#byId.get(conversation.id) !== conversation) return;
    this.#sleepy.delete(conversation);
    this.#sleepy.push(conversation);
    this.#shed(0);
  }

  forget(conversation: Conversation): void {
    if (this.#byId.get(conversation.id) === conversation) this.#byId.delete(conversation.id);
    this.#throwaways.delete(conversation);
    this.#nested.delete(conversation);
    this.#sleepy.delete(conversation);
    this.#lapses.get(conversation)?.();
    this.#lapses.delete(conversation);
  }

  page(limit: number, after = ""): Page<string> {
    const ids =
      this.#ensemble.keeper?.conversationIds(limit + 1, after) ??
      [...this.#byId.keys()].filter((id) => id > after).sort();
    const items = ids.slice(0, limit);
    return ids.length > limit ? { items, next: items.at(-1) } : { items };
  }

  /** One that is busy is passed over. It comes back into line with its next commit. */
  #shed(room: number): void {
    while (this.#byId.size + room > this.#ensemble.limits.maxConversations && this.#sleepy.size > 0) {
      const idlest = this.#sleepy.shift();
      if (idlest?.canSleep) idlest.sleep();
    }
  }

  #assertRoom(): void {
    const { name, limits, keeper } = this.#ensemble;
    // With a store, only those with open requests can be over the limit, and they leave as they finish.
    const limit = limits.maxConversations + (keeper ? limits.maxQueued : 0);
    if (this.#byId.size + this.#throwaways.size < limit) return;
    const advice = keeper
      ? "Try again when some have finished."
      : "Reset those that are finished, or set limits.conversationTtlMs.";
    throw new TroupeError(
      "overloaded",
      `"${name}" has ${limit} conversations in memory, which is its limit. ${advice}`,
    );
  }

  #create(id: string, kind: ConversationKind, isStored: boolean, owner?: Owner): Conversation {
    const conversation = new Conversation(this.#ensemble, id, kind);
    conversation.keeper = this.#ensemble.keeper?.keepConversation(conversation, isStored, owner);
    conversation.keeper?.restore();
    if (kind === "ephemeral") this.#throwaways.add(conversation);
    else if (kind === "nested") this.#nested.add(conversation);
    else {
      this.#shed(1);
      this.#byId.set(id, conversation);
      if (conversation.keeper) this.#sleepy.push(conversation);
    }
    return conversation;
  }
}

const kindOf = (id: string): ConversationKind => (id === defaultConversation ? "default" : "named");
