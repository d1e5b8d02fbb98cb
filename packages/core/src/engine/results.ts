import { createHash } from "node:crypto";
import { TroupeError } from "../error.ts";
import { Fifo } from "../fifo.ts";
import type { Prompt } from "../prompt.ts";
import type { Outcome } from "../reply.ts";
import { type CheckedOptions, defaultConversation } from "../request-options.ts";
import type { Finished } from "../troupe.ts";
import type { Request } from "./request.ts";

export interface Result {
  readonly token: string;
  readonly conversation: string;
  readonly idempotency?: { key: string; digest: string };
  outcome?: Outcome;
  /** Whether someone has had the outcome, so that dropping it loses nothing. */
  seen: boolean;
  collected: boolean;
  expired: boolean;
}

/** The outcomes that callers may come back for: those of tells, and of asks with an idempotency key. */
export class Results {
  /** Results that were dropped unseen. */
  expired = 0;
  readonly #limit: number;
  readonly #byToken = new Map<string, Result>();
  readonly #byKey = new Map<string, Result>();
  /** In the order told. */
  readonly #uncollected = new Fifo<Result>();
  readonly #finishedSeen = new Fifo<Result>();
  readonly #finishedUnseen = new Fifo<Result>();
  /** Expired results that no drain has reported yet, by conversation. */
  readonly #missed = new Map<string, number>();

  constructor(limit: number) {
    this.#limit = limit;
  }

  get(token: string): Result | undefined {
    return this.#byToken.get(token);
  }

  /** The earlier request with the same idempotency key, if there is one. */
  repeatOf(prompt: Prompt, options: CheckedOptions): Result | undefined {
    const idempotency = idempotencyOf(prompt, options);
    const earlier = idempotency && this.#byKey.get(idempotency.key);
    if (!earlier || earlier.idempotency?.digest === idempotency.digest) return earlier;
    throw new TroupeError(
      "invalid_input",
      `The idempotency key "${options.idempotencyKey}" was used with another prompt. Use a new key.`,
    );
  }

  track({ token, kind, view, options, conversation }: Request): void {
    const idempotency = idempotencyOf(view.prompt, options);
    const isTell = kind === "tell";
    if (!isTell && !idempotency) return;
    const result = {
      token,
      conversation: conversation.id,
      idempotency,
      seen: !isTell,
      collected: !isTell,
      expired: false,
    };
    this.#byToken.set(token, result);
    if (idempotency) this.#byKey.set(idempotency.key, result);
    if (isTell) this.#uncollected.push(result);
  }

  finish(token: string, outcome: Outcome): void {
    const result = this.#byToken.get(token);
    if (!result) return;
    result.outcome = outcome;
    (result.seen ? this.#finishedSeen : this.#finishedUnseen).push(result);
    if (this.#finishedSeen.size + this.#finishedUnseen.size > this.#limit) this.#dropOne();
  }

  markSeen(result: Result): void {
    if (result.expired && !result.seen) this.#countMissed(result, -1);
    result.seen = true;
    if (this.#finishedUnseen.delete(result)) this.#finishedSeen.push(result);
  }

  uncollected(conversation: string | undefined): Result[] {
    const results = this.#uncollected.toArray();
    return conversation === undefined ? results : results.filter((result) => result.conversation === conversation);
  }

  /** Those of `results` that are finished and that nobody else has collected. A drain that held one still gets it, expired or not. */
  collect(results: Result[]): Finished[] {
    return results.flatMap((result) => {
      if (!result.outcome || result.collected) return [];
      result.collected = true;
      this.#uncollected.delete(result);
      this.markSeen(result);
      return { token: result.token, ...result.outcome };
    });
  }

  takeMissed(conversation: string | undefined): number {
    const keys = conversation === undefined ? [...this.#missed.keys()] : [conversation];
    const missed = keys.reduce((sum, key) => sum + (this.#missed.get(key) ?? 0), 0);
    for (const key of keys) this.#missed.delete(key);
    return Math.max(missed, 0);
  }

  #dropOne(): void {
    const result = this.#finishedSeen.shift() ?? this.#finishedUnseen.shift();
    if (!result) return;
    result.expired = true;
    this.#byToken.delete(result.token);
    this.#uncollected.delete(result);
    if (result.idempotency) this.#byKey.delete(result.idempotency.key);
    if (!result.seen) this.#countMissed(result, 1);
  }

  #countMissed({ conversation }: Result, change: 1 | -1): void {
    this.expired += change;
    // Past the limit they share one count, which no conversation is named by, so that this map is bounded too.
    const key = this.#missed.has(conversation) || this.#missed.size < this.#limit ? conversation : "";
    this.#missed.set(key, (this.#missed.get(key) ?? 0) + change);
  }
}

function idempotencyOf(
  prompt: Prompt,
  { idempotencyKey, ephemeral, conversation }: CheckedOptions,
): Result["idempotency"] {
  if (idempotencyKey === undefined) return undefined;
  return {
    key: JSON.stringify([ephemeral ? null : (conversation ?? defaultConversation), idempotencyKey]),
    digest: createHash("sha256").update(JSON.stringify(prompt)).digest("base64"),
  };
}
