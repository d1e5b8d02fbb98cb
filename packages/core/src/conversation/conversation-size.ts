import { heapSizeOf } from "../values/heap-size.ts";
import type { Conversation } from "./conversation.ts";
import { agentBytes, conversationBytes } from "./sizes.ts";

const leastGrowthWorthMeasuring = 8192;

/** Keeps the engine's memory budget told of what one conversation holds, apart from its requests and its history. */
export class ConversationSize {
  /** What the budget has counted for the conversation. */
  bytes = 0;
  readonly #conversation: Conversation;
  #objects = conversationBytes;
  /** The bytes of the agents' sessions and states, as last measured. */
  #measured = 0;
  /** An estimate of the bytes that have been added since that measurement. */
  #growth = 0;
  #events = 0;
  #hasGrown = false;
  #isReleased = false;

  constructor(conversation: Conversation) {
    this.#conversation = conversation;
  }

  /** What the conversation takes more once it has a request, because a turn sends or saves a copy of its session. */
  get bytesToRun(): number {
    return this.#conversation.requests.size === 0 ? this.#measured + this.#growth : 0;
  }

  /**
   * Call after work that may have added about `bytes` to the conversation's memory. Measuring takes time in proportion
   * to that memory, so it is put off until the memory may have grown by a quarter.
   */
  grew(bytes: number): void {
    this.#growth += bytes;
    const isFirst = !this.#hasGrown;
    this.#hasGrown = true;
    if (isFirst || this.#growth >= Math.max((this.#objects + this.#measured) / 4, leastGrowthWorthMeasuring))
      this.measure();
    else this.update();
  }

  measure(): void {
    const { shared, roster, checkpoints, persister } = this.#conversation;
    this.#objects = conversationBytes + (checkpoints?.bytes ?? 0) + (persister?.nestedBytes ?? 0);
    this.#measured = heapSizeOf(shared);
    this.#growth = 0;
    for (const ref of roster.changes.values()) {
      if (!ref) continue;
      if (ref.agent) this.#objects += agentBytes;
      this.#measured += heapSizeOf(ref.session.data) + heapSizeOf((ref.agent?.record ?? ref.inherited)?.state);
    }
    this.update();
  }

  /** Counts the events that wait for the conversation's agents. One that has been handled may live on in a state. */
  countEvents(change: number): void {
    this.#events += change;
    if (change < 0) this.grew(-change);
    else this.update();
  }

  /** Call when the conversation has got its first open request. */
  update(): void {
    const copies = this.#conversation.requests.size > 0 ? 2 : 1;
    if (!this.#isReleased) this.#set(this.#objects + this.#events + copies * (this.#measured + this.#growth));
  }

  /** Call when the conversation has left memory. */
  release(): void {
    this.#isReleased = true;
    this.#set(0);
  }

  #set(bytes: number): void {
    const { ensemble, tenant } = this.#conversation;
    ensemble.services.memory.held.add(tenant, bytes - this.bytes);
    this.bytes = bytes;
  }
}
