import { type AddressRange, addressOf, partsOf, rangeOf } from "../address.ts";
import type { Owner } from "../durable/ensemble-keeper.ts";
import { TroupeError } from "../error.ts";
import { Fifo } from "../fifo.ts";
import { defaultConversation } from "../request-options.ts";
import type { Page } from "../status.ts";
import { AddressBook } from "./address-book.ts";
import { Conversation, type ConversationKind } from "./conversation.ts";
import type { Ensemble } from "./ensemble.ts";

/** The instances of one ensemble. With a store they are virtual: the idlest leave memory, and wake when they are next needed. */
export class Conversations {
  readonly #ensemble: Ensemble;
  readonly #byAddress = new AddressBook<Conversation>();
  readonly #throwaways = new Set<Conversation>();
  /** They count toward the limits of those that they belong to. */
  readonly #nested = new Set<Conversation>();
  /** In order of their last commit. */
  readonly #sleepy = new Fifo<Conversation>();
  readonly #lapses = new Map<Conversation, () => void>();

  constructor(ensemble: Ensemble) {
    this.#ensemble = ensemble;
  }

  count(range: AddressRange): number {
    return this.#ensemble.keeper?.countConversations(range) ?? this.#byAddress.count(range);
  }

  /** Those in memory. */
  all(): Conversation[] {
    return [...this.#byAddress.values(), ...this.#throwaways, ...this.#nested];
  }

  find(address: string): Conversation | undefined {
    return this.#byAddress.get(address) ?? this.#wake(address);
  }

  open(address: string): Conversation {
    if (!this.#byAddress.get(address)) this.#assertRoom();
    const conversation = this.find(address) ?? this.#create(address, kindOf(address), false);
    this.touch(conversation);
    return conversation;
  }

  /** For work that an earlier process accepted, which no limit may refuse. */
  reopen(address: string, isThrowaway: boolean): Conversation {
    return isThrowaway
      ? this.#create(address, "ephemeral", true)
      : (this.#byAddress.get(address) ?? this.#create(address, kindOf(address), true));
  }

  openEphemeral(address: string): Conversation {
    this.#assertRoom();
    return this.#create(address, "ephemeral", false);
  }

  openNested(address: string, owner: (Owner & { mayBeStored: boolean }) | undefined): Conversation {
    return this.#create(address, "nested", owner?.mayBeStored === true, owner);
  }

  /** Starts its time to live anew. An open request holds that off until it settles. */
  touch(conversation: Conversation, idleForMs = 0): void {
    const { conversationTtlMs } = this.#ensemble.limits;
    if (conversationTtlMs === Infinity || this.#byAddress.get(conversation.address) !== conversation) return;
    this.#lapses.get(conversation)?.();
    if (conversation.requests.size > 0) return;
    const lapse = () => {
      if (conversation.isIdle)
        conversation.stop(
          new TroupeError("stopped", `The conversation "${conversation.id}" was idle, and has lapsed.`),
        );
      else this.touch(conversation);
    };
    this.#lapses.set(
      conversation,
      conversation.clock.after(Math.max(conversationTtlMs - idleForMs, 1), lapse, { keepAlive: false }),
    );
  }

  /** The store has all of it, so it may leave memory when room is needed. */
  saved(conversation: Conversation): void {
    if (this.#byAddress.get(conversation.address) !== conversation) return;
    this.#sleepy.delete(conversation);
    this.#sleepy.push(conversation);
    this.#shed(0);
  }

  forget(conversation: Conversation): void {
    if (this.#byAddress.get(conversation.address) === conversation) this.#byAddress.delete(conversation.address);
    this.#throwaways.delete(conversation);
    this.#nested.delete(conversation);
    this.#sleepy.delete(conversation);
    this.#lapses.get(conversation)?.();
    this.#lapses.delete(conversation);
  }

  page(tenant: string | undefined, limit: number, after: string | undefined): Page<string> {
    const all = rangeOf(tenant);
    const range = after?.trim() ? { ...all, from: `${addressOf(tenant, after.replace(/\p{Cc}/gu, " "))}\u0001` } : all;
    const addresses = this.#ensemble.keeper?.addresses(range, limit + 1) ?? this.#byAddress.firstIn(range, limit + 1);
    const items = addresses.slice(0, limit).map((address) => partsOf(address).conversation);
    return addresses.length > limit ? { items, next: items.at(-1) } : { items };
  }

  #wake(address: string): Conversation | undefined {
    const usedAt = this.#ensemble.keeper?.lastUseOf(address);
    if (usedAt === undefined) return undefined;
    const conversation = this.#create(address, kindOf(address), true);
    this.touch(conversation, conversation.clock.now() - usedAt);
    return conversation;
  }

  /** One that is busy is passed over. It comes back into line with its next commit. */
  #shed(room: number): void {
    while (this.#byAddress.size + room > this.#ensemble.limits.maxConversations && this.#sleepy.size > 0) {
      const idlest = this.#sleepy.shift();
      if (idlest?.canSleep) idlest.sleep();
    }
  }

  #assertRoom(): void {
    const { name, limits, keeper } = this.#ensemble;
    // With a store, only those with open requests can be over the limit, and they leave as they finish.
    const limit = limits.maxConversations + (keeper ? limits.maxQueued : 0);
    if (this.#byAddress.size + this.#throwaways.size < limit) return;
    const advice = keeper
      ? "Try again when some have finished."
      : "Reset those that are finished, or set limits.conversationTtlMs.";
    throw new TroupeError(
      "overloaded",
      `"${name}" has ${limit} conversations in memory, which is its limit. ${advice}`,
    );
  }

  #create(address: string, kind: ConversationKind, isStored: boolean, owner?: Owner): Conversation {
    const conversation = new Conversation(this.#ensemble, address, kind);
    conversation.keeper = this.#ensemble.keeper?.keepConversation(conversation, isStored, owner);
    conversation.keeper?.restore();
    if (kind === "ephemeral") this.#throwaways.add(conversation);
    else if (kind === "nested") this.#nested.add(conversation);
    else {
      this.#shed(1);
      this.#byAddress.set(address, conversation);
      if (conversation.keeper) this.#sleepy.push(conversation);
    }
    return conversation;
  }
}

const kindOf = (address: string): ConversationKind =>
  partsOf(address).conversation === defaultConversation ? "default" : "named";
