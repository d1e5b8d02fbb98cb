import { createHash } from "node:crypto";
import { type AddressRange, addressOf } from "../address.ts";
import type { Prompt } from "../prompt.ts";
import type { Outcome } from "../reply.ts";
import { type CheckedOptions, defaultConversation } from "../request-options.ts";
import type { Finished } from "../troupe.ts";
import type { Request } from "./request.ts";

export interface Idempotency {
  key: string;
  /** Of the prompt. */
  digest: string;
}

export interface Result {
  readonly token: string;
  /** Its address. */
  readonly conversation: string;
  readonly idempotency?: Idempotency;
  outcome?: Outcome;
  collected: boolean;
}

/** The outcomes that callers may come back for. */
export interface Results {
  /** How many were dropped before anyone had seen them. */
  readonly expired: number;
  get(token: string): Result | undefined;
  withKey(idempotency: Idempotency): Result | undefined;
  track(request: Request, isRecovered: boolean): void;
  finish(token: string, outcome: Outcome): void;
  markSeen(result: Result): void;
  /** Tells, open or finished, in the order told. */
  uncollected(range: AddressRange): { token: string }[];
  /** Like `uncollected`, but it may leave out those that are open. */
  collectable(range: AddressRange): { token: string }[];
  /** Of what those two gave, those that are finished and that nobody else has collected. */
  collect(told: { token: string }[]): Finished[];
  /** How many have expired since a drain last asked. */
  takeMissed(range: AddressRange): number;
}

export function idempotencyOf(
  prompt: Prompt,
  { idempotencyKey, ephemeral, conversation, tenant }: CheckedOptions,
): Idempotency | undefined {
  if (idempotencyKey === undefined) return undefined;
  return {
    key: JSON.stringify([addressOf(tenant, ephemeral ? "" : (conversation ?? defaultConversation)), idempotencyKey]),
    digest: createHash("sha256").update(JSON.stringify(prompt)).digest("base64"),
  };
}
