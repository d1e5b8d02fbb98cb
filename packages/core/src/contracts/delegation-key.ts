import { createHash } from "node:crypto";
import type { Prompt } from "../values/prompt.ts";

/** Names one `turn.delegate` call, so that a turn that is replayed after a crash finds the call's stored work. */
export interface DelegationKey {
  key: string;
  /** The key under which version 0.1.0 stored the call: `#N` for the Nth call without a key. It is only looked up. */
  legacyKey?: string;
}

/**
 * Returns the function that names the delegations of one turn, each after `prefix`. A call without a key is named by its
 * ensemble, its prompt and which repeat of the two it is, because concurrent calls may start in another order on replay.
 */
export function delegationKeys(prefix = "") {
  const digests: string[] = [];
  return (ensemble: string, prompt: Prompt, { key, legacyKey }: Partial<DelegationKey> = {}): DelegationKey => {
    if (key !== undefined) return { key: prefix + key, ...(legacyKey && { legacyKey: prefix + legacyKey }) };
    const call = JSON.stringify([ensemble, prompt]);
    const digest = createHash("sha256").update(call).digest("hex").slice(0, 16);
    digests.push(digest);
    const repeat = digests.filter((earlier) => earlier === digest).length;
    return { key: `${prefix}#${digest}-${repeat}`, legacyKey: `${prefix}#${digests.length}` };
  };
}
