import { addCost, addUsage, type Cost, formatUsd, free, noUsage, parseUsd, type Usage } from "@troupe/core";

export interface Spending {
  usage: Usage;
  cost: Cost | null;
}

export const nothingSpent: Spending = { usage: noUsage, cost: free };

export function addSpending(a: Spending, b: Spending): Spending {
  return { usage: addUsage(a.usage, b.usage), cost: addCost(a.cost, b.cost) };
}

export function usageSince(before: Usage, now: Usage): Usage {
  const since = (count: keyof Usage) => Math.max(0, now[count] - before[count]);
  return {
    inputTokens: since("inputTokens"),
    outputTokens: since("outputTokens"),
    cachedInputTokens: since("cachedInputTokens"),
    reasoningTokens: since("reasoningTokens"),
  };
}

/** The part of `total` that has not been reported yet, if any. */
export function remainder(reported: Spending, total: Spending): Spending | undefined {
  if (reported === nothingSpent) return total;
  const usage = usageSince(reported.usage, total.usage);
  const cost = total.cost && reported.cost && costSince(reported.cost, total.cost);
  const isSettled = cost !== null && [...Object.values(usage), ...Object.values(cost)].every((n) => Number(n) === 0);
  return isSettled ? undefined : { usage, cost };
}

function costSince(before: Cost, now: Cost): Cost {
  const since = (part: keyof Cost) => formatUsd(parseUsd(now[part]) - parseUsd(before[part]));
  return {
    input: since("input"),
    output: since("output"),
    cachedDiscount: since("cachedDiscount"),
    total: since("total"),
  };
}
