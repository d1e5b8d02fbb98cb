import { createHash } from "node:crypto";
import { type CheckedOptions, defaultConversation } from "../contracts/request-options.ts";
import type { Finished } from "../contracts/troupe.ts";
import type { Request } from "../conversation/request.ts";
import { type AddressRange, addressOf } from "../values/address.ts";
import type { TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Outcome } from "../values/reply.ts";
import { canonicalTextOf } from "../values/request-context.ts";

export interface Idempotency {
  key: string;
  /** A hash of the prompt and the context, so that a reused key never gives one caller the reply meant for another. */
  digest: string;
}

export interface Result {
  readonly token: string;
  /** The address of its conversation. */
  readonly conversation: string;
  readonly idempotency?: Idempotency;
  outcome?: Outcome;
  collected: boolean;
  /** Why the store did not take the request, so that it was never accepted after all. */
  refusal?: TroupeError;
}

/** Results in memory are read at once, and those in a store later. */
type Eventually<Value> = Value | Promise<Value>;

/** What to collect of results that are too large for one answer: `some`, as many as fit, or `all`, which may be refused. */
export type Amount = "some" | "all";

/** The outcomes that callers may come back for. */
export interface Results {
  /** How many results were dropped before any caller had seen them. */
  readonly expired: number;
  get(token: string): Eventually<Result | undefined>;
  /** The result of an earlier request with this idempotency key. Only memory is searched. */
  withKey(idempotency: Idempotency): Result | undefined;
  track(request: Request, isRecovered: boolean): void;
  finish(token: string, outcome: Outcome): void;
  markSeen(result: Result): void;
  /** The tells, open or finished, that no `inbox` or `drain` has returned, in the order told. */
  uncollected(range: AddressRange): Eventually<{ token: string }[]>;
  /** Like `uncollected`, but open tells may be left out, which can be faster. */
  collectable(range: AddressRange): Eventually<{ token: string }[]>;
  /** Marks as collected, and returns, those of `told` that have finished and that no other caller has collected. */
  collect(told: { token: string }[], amount?: Amount): Eventually<Finished[]>;
  /** How many results have expired unseen since a drain last asked. */
  takeMissed(range: AddressRange): number;
}

export function idempotencyOf(
  prompt: Prompt,
  { idempotencyKey, ephemeral, conversation, tenant, context, messages }: CheckedOptions,
): Idempotency | undefined {
  if (idempotencyKey === undefined) return undefined;
  // The round trips of one prompt differ only in the calls and results that follow it.
  const steps = messages?.filter(({ afterPrompt }) => afterPrompt);
  const asked = JSON.stringify(steps?.length ? [prompt, steps] : prompt);
  return {
    key: JSON.stringify([addressOf(tenant, ephemeral ? "" : (conversation ?? defaultConversation)), idempotencyKey]),
    digest: createHash("sha256").update(asked).update(canonicalTextOf(context)).digest("base64"),
  };
}
