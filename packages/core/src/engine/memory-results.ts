import type { Finished } from "../contracts/troupe.ts";
import type { Request } from "../conversation/request.ts";
import { Fifo } from "../platform/fifo.ts";
import { RoundRobin } from "../platform/round-robin.ts";
import { numberOf } from "../store/tokens.ts";
import { type AddressRange, isIn } from "../values/address.ts";
import type { Outcome } from "../values/reply.ts";
import type { Settled } from "./records.ts";
import { type Idempotency, idempotencyOf, type Result as KeptResult, type Results } from "./results.ts";

interface Result extends KeptResult {
  readonly number: number;
  readonly tenant: string | undefined;
  /** Whether a caller has been given the outcome. Such results are the first to be dropped. */
  seen: boolean;
  expired: boolean;
}

/** Without a store: the latest outcomes of tells, and of asks with an idempotency key. */
export class MemoryResults implements Results {
  expired = 0;
  readonly #limit: number;
  readonly #recent: Fifo<Settled>;
  readonly #byToken = new Map<string, Result>();
  readonly #byKey = new Map<string, Result>();
  /** Tells by conversation, in the order told. */
  readonly #uncollected = new Map<string, Set<Result>>();
  /** The uncollected tells that have finished, kept apart so that `inbox` need not go through a long queue. */
  readonly #collectable = new Set<Result>();
  readonly #finishedSeen = new Fifo<Result>();
  readonly #finishedUnseen = new RoundRobin<Result>();
  /** Expired results that no drain has reported yet, by conversation. */
  readonly #missed = new Map<string, number>();

  constructor(limit: number, recent: Fifo<Settled>) {
    this.#recent = recent;
    this.#limit = limit;
  }

  /** An ask without a key is not tracked, to keep it cheap. Its outcome is found among the ensemble's recent requests. */
  get(token: string): KeptResult | undefined {
    const tracked = this.#byToken.get(token);
    const recent = tracked ? undefined : this.#recent.toArray().find(({ entry }) => entry.token === token);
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
    if (result.seen) this.#finishedSeen.push(result);
    else this.#finishedUnseen.push(result.tenant, result);
    if (this.#finishedSeen.size + this.#finishedUnseen.size > this.#limit) this.#dropOne();
  }

  markSeen(result: Result): void {
    if (result.expired && !result.seen) this.#countMissed(result, -1);
    result.seen = true;
    if (this.#finishedUnseen.delete(result.tenant, result)) this.#finishedSeen.push(result);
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
  collect(results: Result[]): Finished[] {
    return results.flatMap((result) => {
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

  #dropOne(): void {
    // One tenant's flood of tells must not expire the results that another has yet to collect.
    const result = this.#finishedSeen.shift() ?? this.#finishedUnseen.shiftFromLarge();
    if (!result) return;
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
