import { TroupeError } from "@troupe/core";

export const exitCodes = { done: 0, failed: 1, usage: 2, otherVerdict: 3 } as const;

export const usageError = (message: string) => new TroupeError("invalid_input", message);

/** Whether the fault is in what was typed or configured. The same codes from a member at work are a failed request. */
export function isUsageError(thrown: unknown): boolean {
  if (!(thrown instanceof TroupeError) || thrown.partial) return false;
  return ["invalid_config", "invalid_input", "not_found", "already_exists"].includes(thrown.code);
}
