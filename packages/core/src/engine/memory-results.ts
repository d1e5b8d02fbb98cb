import type { Finished } from "../contracts/troupe.ts";
import type { MemoryBudget } from "../conversation/memory-budget.ts";
import type { Request } from "../conversation/request.ts";
import { sizeOfOutcome } from "../conversation/sizes.ts";
import { RoundRobin } from "../platform/round-robin.ts";
import { numberOf } from "../store/tokens.ts";
import { type AddressRange, isIn } from "../values/address.ts";
import { firstWithin } from "../values/heap-size.ts";
import type { Outcome } from "../values/reply.ts";
import type { MemoryRecords } from "./memory-records.ts";
import { type Amount, type Idempotency, idempotencyOf, type Result as KeptResult, type Results } from "./results.ts";

interface Result extends KeptResult {
  readonly number: number;
  readonly tenant: string | undefined;
  /** Whether a caller has been given the outcome. Such results are the first to be dropped. */
  seen: boolean;
  expired: boolean;
  /** What the memory budget has counted for the outcome. */
  bytes: number;
}

/** Without a store: the latest outcomes of tells, and of asks with an idempotency key. */
export class MemoryResults implements Results {
  expired = 0;
  readonly #limit: number;
  readonly #records: MemoryRecords;
  readonly #memory: MemoryBudget;
  readonly #byToken = new Map<string, Result>();
  readonly #byKey = new Map<string, Result>();
  /** Tells by conversation, in the order told. */
  readonly #uncollected = new Map<string, Set<Result>>();
  /** The uncollected tells that have finished, kept apart so that `inbox` need not go through a long queue. */
  readonly #collectable = new Set<Result>();
  readonly #finishedSeen = new RoundRobin<Result>();
  readonly #finishedUnseen = new RoundRobin<Result>();
  /** Expired results that no drain has reported yet, by conversation. */
  readonly #missed = new Map<string, number>();

  constructor(limit: number, records: MemoryRecords, memory: MemoryBudget) {
    this.#records = records;
    this.#memory = memory;
    this.#limit = limit;
  }

  /** An ask without a key is not tracked, to keep it cheap. Its outcome is found among the ensemble's recent requests. */
  get(token: string): KeptResult | undefined {
    const tracked = this.#byToken.get(token);
    const recent = tracked ? undefined : this.#records.recent().find(({ entry }) => entry.token === token);
    if (!recent?.isUntracked) return tracked;
    const { entry, address: conversation } = recent;
    const outcome: Outcome =
      entry.status === "failed"
        ? { status: "failed", error: entry.error }
        : { status: "completed", reply: entry.reply };
    return { token, conversation, outcome, collected: true };
  }

  withKey({ key }: Idempotency): Result | undefined {
    return this.#byKey.get(key);
  }

  track({ token, kind, view, options, conversation: { address: conversation, tenant } }: Request): void {
    const idempotency = idempotencyOf(view.prompt, options);
    const isTell = kind === "tell";
    if (!isTell && !idempotency) return;
    const number = numberOf(token);
    const result = {
      token,
      number,
      tenant,
      conversation,
      idempotency,
      seen: !isTell,
      collected: !isTell,
      expired: false,
      bytes: 0,
    };
    this.#byToken.set(token, result);
    if (idempotency) this.#byKey.set(idempotency.key, result);
    if (isTell) this.#uncollected.set(conversation, (this.#uncollected.get(conversation) ?? new Set()).add(result));
  }

  finish(token: string, outcome: Outcome): void {
    const result = this.#byToken.get(token);
    if (!result) return;
    result.outcome = outcome;
    if (!result.collected) this.#collectable.add(result);
    result.bytes = sizeOfOutcome(outcome);
    this.#memory.held.add(result.tenant, result.bytes);
    (result.seen ? this.#finishedSeen : this.#finishedUnseen).push(result.tenant, result);
    if (this.#finishedSeen.size + this.#finishedUnseen.size <= this.#limit) return;
    // One tenant's flood of tells must not expire the results that another has yet to collect.
    this.#drop(this.#finishedSeen.shiftFromLarge() ?? this.#finishedUnseen.shiftFromLarge());
  }

  /** Drops the oldest results of the tenants who are over their share of memory. Returns whether it dropped any. */
  dropUntil(isEnough: () => boolean, which: "seen" | "unseen"): boolean {
    const finished = which === "seen" ? this.#finishedSeen : this.#finishedUnseen;
    const before = finished.size;
    while (!isEnough()) {
      const result = finished.shiftFromLarge(this.#memory.isOverShare);
      if (!result) break;
      this.#drop(result);
    }
    return finished.size < before;
  }

  /** Call when the ensemble has stopped. Only calls that are under way can still reach its results. */
  release(): void {
    for (const result of this.#byToken.values()) this.#releaseBytes(result);
  }

  markSeen(result: Result): void {
    if (result.expired && !result.seen) this.#countMissed(result, -1);
    result.seen = true;
    if (this.#finishedUnseen.delete(result.tenant, result)) this.#finishedSeen.push(result.tenant, result);
  }

  uncollected(range: AddressRange): Result[] {
    const addresses = keysIn(this.#uncollected, range);
    return inOrderTold(addresses.flatMap((address) => [...(this.#uncollected.get(address) ?? [])]));
  }

  collectable(range: AddressRange): Result[] {
    const own = range.isSingle ? (this.#uncollected.get(range.from) ?? new Set<Result>()) : this.#collectable;
    const fewer = own.size < this.#collectable.size ? own : this.#collectable;
    return inOrderTold([...fewer].filter(({ outcome, conversation }) => outcome && isIn(range, conversation)));
  }

  /** A drain gets each result that it was waiting for, even one that has expired since. */
  collect(results: Result[], amount: Amount = "all"): Finished[] {
    const taken = amount === "all" ? results : firstWithin(this.#memory.maxAnswerBytes, results, ({ bytes }) => bytes);
    return taken.flatMap((result) => {
      if (!result.outcome || result.collected) return [];
      result.collected = true;
      this.#unlist(result);
      this.markSeen(result);
      return { token: result.token, ...result.outcome };
    });
  }

  takeMissed(range: AddressRange): number {
    const keys = keysIn(this.#missed, range);
    const missed = keys.reduce((sum, key) => sum + (this.#missed.get(key) ?? 0), 0);
    for (const key of keys) this.#missed.delete(key);
    return Math.max(missed, 0);
  }

  #unlist(result: Result): void {
    const others = this.#uncollected.get(result.conversation);
    if (others?.delete(result) && others.size === 0) this.#uncollected.delete(result.conversation);
    this.#collectable.delete(result);
  }

  #releaseBytes(result: Result): void {
    this.#memory.held.add(result.tenant, -result.bytes);
    result.bytes = 0;
  }

  #drop(result: Result | undefined): void {
    if (!result) return;
    this.#releaseBytes(result);
    result.expired = true;
    this.#byToken.delete(result.token);
    this.#unlist(result);
    if (result.idempotency) this.#byKey.delete(result.idempotency.key);
    if (!result.seen) this.#countMissed(result, 1);
  }

  #countMissed({ conversation }: Result, change: 1 | -1): void {
    this.expired += change;
    // Past the limit, further conversations share the key " ", which is no conversation's name. That bounds this map too.
    const key = this.#missed.has(conversation) || this.#missed.size < this.#limit ? conversation : " ";
    this.#missed.set(key, (this.#missed.get(key) ?? 0) + change);
  }
}

const inOrderTold = (results: Result[]) => results.sort((a, b) => a.number - b.number);

function keysIn(byAddress: ReadonlyMap<string, unknown>, range: AddressRange): string[] {
  return range.isSingle ? [range.from] : [...byAddress.keys()].filter((address) => isIn(range, address));
}
