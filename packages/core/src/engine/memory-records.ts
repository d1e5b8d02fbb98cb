import type { HistoryEntry } from "../contracts/status.ts";
import type { Conversation } from "../conversation/conversation.ts";
import type { MemoryBudget } from "../conversation/memory-budget.ts";
import { sizeOfEntry } from "../conversation/sizes.ts";
import { Fifo } from "../platform/fifo.ts";
import { RoundRobin } from "../platform/round-robin.ts";
import type { Settled } from "./records.ts";

interface Recent extends Settled {
  tenant: string | undefined;
  bytes: number;
}

/** Without a store: an ensemble's latest settled requests, over all conversations and in each one's history. */
export class MemoryRecords {
  readonly #maxHistory: number;
  readonly #memory: MemoryBudget;
  readonly #recent = new Fifo<Recent>();
  /** The conversations that have a history, in the order in which they got it. */
  readonly #withHistory = new RoundRobin<Conversation>();

  constructor(maxHistory: number, memory: MemoryBudget) {
    this.#maxHistory = maxHistory;
    this.#memory = memory;
  }

  recent(): Settled[] {
    return this.#recent.toArray();
  }

  add(conversation: Conversation, entry: HistoryEntry, isUntracked: boolean): void {
    if (this.#maxHistory === 0) return;
    const { history, address, tenant } = conversation;
    const bytes = sizeOfEntry(entry);
    this.#recent.push({ address, entry, isUntracked, tenant, bytes });
    this.#memory.held.add(tenant, bytes);
    if (this.#recent.size > this.#maxHistory) this.#removeRecent(this.#recent.first);
    // Nobody can read the history of a conversation that has ended, or ends with this request.
    if (conversation.kind === "ephemeral" || conversation.phase === "stopped") return;
    if (history.length === 0) this.#withHistory.push(tenant, conversation);
    history.add(entry, bytes);
    this.#memory.held.add(tenant, history.length > this.#maxHistory ? bytes - history.dropOldest() : bytes);
  }

  /** Call when a conversation has left memory. */
  forgetHistory(conversation: Conversation): void {
    const { history, tenant } = conversation;
    if (history.length > 0) this.#withHistory.delete(tenant, conversation);
    while (history.length > 0) this.#memory.held.add(tenant, -history.dropOldest());
  }

  /** Forgets the recent requests of the conversations at `addresses`, or of all. */
  forgetRecent(addresses?: ReadonlySet<string>): void {
    for (const recent of this.#recent.toArray())
      if (!addresses || addresses.has(recent.address)) this.#removeRecent(recent);
  }

  /** Drops the oldest records of the tenants who are over their share of memory. Returns whether it dropped any. */
  dropUntil(isEnough: () => boolean): boolean {
    const { held, isOverShare } = this.#memory;
    const before = held.total;
    for (const recent of this.#recent.toArray()) {
      if (!isEnough() && isOverShare(recent.tenant)) this.#removeRecent(recent);
    }
    while (!isEnough()) {
      const conversation = this.#withHistory.shiftFromLarge(isOverShare);
      if (!conversation) break;
      const { history, tenant } = conversation;
      while (history.length > 0 && !isEnough()) held.add(tenant, -history.dropOldest());
      if (history.length > 0) this.#withHistory.push(tenant, conversation);
    }
    return held.total < before;
  }

  #removeRecent(recent: Recent | undefined): void {
    if (recent && this.#recent.delete(recent)) this.#memory.held.add(recent.tenant, -recent.bytes);
  }
}
