import { free, noUsage, TroupeError } from "@troupe/core";
import { outcomeIn } from "@troupe/core/engine-parts";
import type { Spending } from "../protocol.ts";
import { maxBytes, shortenedJson, sizeOf } from "./sizes.ts";

export function spentBy(token: string, saved: string): Spending {
  const outcome = outcomeIn(token, saved);
  const { usage = noUsage, cost = free } =
    (outcome.status === "completed" ? outcome.reply : outcome.error.partial) ?? {};
  return { usage, cost };
}

/** Fits an outcome into the size limit. An oversized reply becomes a failure, so that no cut text passes as a success. */
export function storableOutcome(token: string, saved: string): string {
  if (sizeOf(saved) <= maxBytes.outcome) return saved;
  if (outcomeIn(token, saved).status === "failed") return shortenedJson(saved, maxBytes.outcome);
  const message =
    "A cluster keeps at most 12 MB of a reply, with the text of all its turns. Ask for less in one request.";
  const partial = { text: "", turns: [], ...spentBy(token, saved) };
  return JSON.stringify({ status: "failed", error: new TroupeError("store_error", message, { partial }) });
}
