import { defaultConversation } from "../contracts/request-options.ts";
import type { Page } from "../contracts/status.ts";
import { Conversation, type ConversationKind } from "../conversation/conversation.ts";
import type { NestedOwner } from "../conversation/host.ts";
import { conversationBytes } from "../conversation/sizes.ts";
import { Checkpoints } from "../persistence/checkpoints.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import { noContext } from "../platform/async-context.ts";
import { Fifo } from "../platform/fifo.ts";
import { isWithinShare, Tally } from "../platform/tally.ts";
import { type AddressRange, addressOf, partsOf, rangeOf } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import { AddressBook } from "./address-book.ts";
import type { Ensemble } from "./ensemble.ts";

/** The conversations of one ensemble that are in memory. With a store, the idlest are unloaded when room is needed. */
export class Conversations {
  readonly #ensemble: Ensemble;
  readonly #byAddress = new AddressBook<Conversation>();
  readonly #ephemeral = new Set<Conversation>();
  /** Counts the conversations in `#byAddress` and `#ephemeral`. */
  readonly #topLevel = new Tally();
  /** Nested conversations count towards the limits of the conversations that they belong to. */
  readonly #nested = new Set<Conversation>();
  /** The candidates for unloading, in order of their last commit. */
  readonly #saved = new Fifo<Conversation>();
  readonly #expiries = new Map<Conversation, { at: number; cancel(): void }>();
  /** Neither is unloaded to free memory: a step is about to use the first, and may be about to use the second. */
  #admitting: Conversation | undefined;
  #latestLoaded: Conversation | undefined;

  constructor(ensemble: Ensemble) {
    this.#ensemble = ensemble;
  }

  count(range: AddressRange): number {
    return this.#byAddress.count(range);
  }

  all(): Conversation[] {
    return [...this.#byAddress.values(), ...this.#ephemeral, ...this.#nested];
  }

  expiryTimes(): number[] {
    return [...this.#expiries.values()].map(({ at }) => at);
  }

  /** With a store, call this and `open` inside `Ensemble.withConversation`, which loads the conversation first. */
  find(address: string): Conversation | undefined {
    return this.#byAddress.get(address);
  }

  /** Throws unless memory has room for `bytes` more in the conversation at `address`, or else in an ephemeral one. */
  admit(tenant: string | undefined, address: string | undefined, bytes: number, kind: "request" | "event"): void {
    const { persister, services } = this.#ensemble;
    const conversation = address === undefined ? undefined : this.find(address);
    const staysForGood = !persister && address !== undefined;
    if (!conversation)
      return void services.memory.admit(tenant, bytes + conversationBytes, staysForGood ? "conversation" : kind);
    const { size } = conversation;
    this.#admitting = conversation;
    try {
      services.memory.admit(tenant, bytes + (kind === "request" ? size.bytesToRun : 0), kind, size.bytesToRun);
    } finally {
      this.#admitting = undefined;
    }
  }

  open(address: string): Conversation {
    if (!this.find(address)) this.#assertRoom(address);
    const conversation = this.find(address) ?? this.create(address, false);
    this.touch(conversation);
    return conversation;
  }

  openEphemeral(address: string): Conversation {
    this.#assertRoom(address);
    return this.create(address, true);
  }

  openNested(owner: NestedOwner): Conversation {
    const { persister } = this.#ensemble;
    const conversation = new Conversation(this.#ensemble, owner.conversation.address, "nested", owner.isDelegated);
    restore(conversation, persister && ConversationPersister.forNested(conversation, owner, persister));
    this.#nested.add(conversation);
    return conversation;
  }

  /** Creates a top-level conversation, from its stored state if there is any. No limit applies. */
  create(address: string, ephemeral: boolean): Conversation {
    const conversation = new Conversation(this.#ensemble, address, ephemeral ? "ephemeral" : kindOf(address));
    // The constructor throws if the strategy does, so a new lease is taken only after it.
    const tree = this.#ensemble.persister?.treeFor(address, ephemeral);
    restore(conversation, tree && ConversationPersister.forTopLevel(conversation, tree));
    if (ephemeral || !this.find(address)) this.#topLevel.add(conversation.tenant, 1);
    if (ephemeral) this.#ephemeral.add(conversation);
    else {
      this.#latestLoaded = undefined;
      this.#makeRoom(1);
      this.#byAddress.set(address, conversation);
      if (tree) {
        this.#latestLoaded = conversation;
        this.#ensemble.services.memory.reclaimBeyond(3 / 4);
        this.#saved.push(conversation);
      }
    }
    return conversation;
  }

  /** Restarts a conversation's time to live. While it has an open request, that time does not run. */
  touch(conversation: Conversation, idleForMs = 0): void {
    const { conversationTtlMs } = this.#ensemble.limits;
    if (conversationTtlMs === Infinity || this.find(conversation.address) !== conversation) return;
    this.#cancelExpiry(conversation);
    if (conversation.requests.size > 0 || conversation.persister?.hasSuspended) return;
    const { clock, id } = conversation;
    const expire = () => {
      if (!conversation.isIdle) this.touch(conversation);
      else conversation.stop(new TroupeError("stopped", `The conversation "${id}" was idle, and has expired.`));
    };
    const leftMs = Math.max(conversationTtlMs - idleForMs, 1);
    this.#expiries.set(conversation, {
      at: clock.now() + leftMs,
      cancel: clock.after(leftMs, () => noContext.runInAsyncScope(expire), { keepAlive: false }),
    });
  }

  /** The conversation has been committed, so it may be unloaded when room is needed. */
  saved(conversation: Conversation): void {
    if (this.find(conversation.address) !== conversation) return;
    this.#saved.delete(conversation);
    this.#saved.push(conversation);
    this.#makeRoom(0);
  }

  forget(conversation: Conversation): void {
    const isListed = this.find(conversation.address) === conversation;
    if (isListed) this.#byAddress.delete(conversation.address);
    if (isListed || this.#ephemeral.delete(conversation)) this.#topLevel.add(conversation.tenant, -1);
    this.#nested.delete(conversation);
    this.#saved.delete(conversation);
    this.#cancelExpiry(conversation);
    if (this.#latestLoaded === conversation) this.#latestLoaded = undefined;
    this.#ensemble.records.forgetHistory(conversation);
    conversation.size.release();
  }

  /** Unloads the idlest conversations. A busy one is skipped, and becomes a candidate again with its next commit. */
  unloadUntil(isEnough: () => boolean): void {
    for (let left = this.#saved.size; left > 0 && !isEnough(); left--) {
      const idlest = this.#saved.shift();
      const isNeeded =
        idlest === this.#admitting || (idlest === this.#latestLoaded && this.#ensemble.loader?.calls.pending);
      if (idlest && isNeeded) this.#saved.push(idlest);
      else if (idlest?.canUnload) idlest.unload();
    }
  }

  async page(tenant: string | undefined, limit: number, after: string | undefined): Promise<Page<string>> {
    const all = rangeOf(tenant);
    const range = after?.trim() ? { ...all, from: `${addressOf(tenant, after.replace(/\p{Cc}/gu, " "))}\u0001` } : all;
    const addresses = await (this.#ensemble.loader?.addresses(range, limit + 1) ??
      this.#byAddress.firstIn(range, limit + 1));
    const items = addresses.slice(0, limit).map((address) => partsOf(address).conversation);
    return addresses.length > limit ? { items, next: items.at(-1) } : { items };
  }

  #cancelExpiry(conversation: Conversation): void {
    this.#expiries.get(conversation)?.cancel();
    this.#expiries.delete(conversation);
  }

  #makeRoom(room: number): void {
    const most = this.#ensemble.limits.maxConversations - room;
    if (this.#byAddress.size > most) this.unloadUntil(() => this.#byAddress.size <= most);
  }

  #assertRoom(address: string): void {
    const { name, limits, persister, waitingFlows } = this.#ensemble;
    // With a store, only conversations with open requests can be over the limit, and they are unloaded as they finish.
    const limit = limits.maxConversations + (persister ? limits.maxQueued : 0);
    const all = this.#topLevel.total - (persister ? waitingFlows.count.total : 0);
    if (all < limit) return;
    const { tenant } = partsOf(address);
    if (isWithinShare(this.#topLevel.of(tenant) - (persister ? waitingFlows.count.of(tenant) : 0), all, limit)) return;
    const advice = persister
      ? "Try again when some have finished."
      : "Reset those that are finished, or set limits.conversationTtlMs.";
    const message = `"${name}" has ${limit} conversations in memory, which is its limit. ${advice}`;
    throw new TroupeError("overloaded", message);
  }
}

function restore(conversation: Conversation, persister: ConversationPersister | undefined): void {
  const mayBeForked = conversation.kind !== "ephemeral" && conversation.ensemble.limits.maxHistory > 0;
  if (mayBeForked) conversation.checkpoints = new Checkpoints(conversation);
  conversation.persister = persister;
  persister?.restore();
  conversation.size.measure();
}

const kindOf = (address: string): ConversationKind =>
  partsOf(address).conversation === defaultConversation ? "default" : "named";
