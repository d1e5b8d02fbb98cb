import { costOf, type Pricing } from "../../price.ts";
import { addSpending, nothingSpent, type Spending } from "../../spending.ts";
import type { ApiUsage, ModelUsage, ResultLine } from "./lines.ts";

export function spendingOfCall(usage: ApiUsage, pricing: Pricing, costUsd?: number): Promise<Spending> {
  const used = {
    inputTokens: usage.input_tokens,
    outputTokens: usage.output_tokens,
    cacheReadInputTokens: usage.cache_read_input_tokens,
    cacheCreationInputTokens: usage.cache_creation_input_tokens,
    cacheCreationEphemeral1hInputTokens: usage.cache_creation?.ephemeral_1h_input_tokens,
    thinkingTokens: usage.output_tokens_details?.thinking_tokens,
    costUSD: costUsd,
  };
  return priced(used, pricing);
}

/** What was spent since the previous result line. `costBefore` is the conversation's total cost at that line. */
export async function spendingOfResult(line: ResultLine, pricing: Pricing, costBefore: number): Promise<Spending> {
  const { model_usage_since_last_result: models, usage = {}, total_cost_usd: total } = line;
  if (!models) {
    // If the total is lower than before, the CLI restarted its count, and the whole total is new.
    return spendingOfCall(usage, pricing, total !== undefined && total >= costBefore ? total - costBefore : total);
  }
  // The per-model counts are preferred to `usage`: they cover subagents, and survive a stop by maxBudgetUsd.
  const parts = Object.entries(models).map(([model, used]) => priced(used, { ...pricing, model }));
  return (await Promise.all(parts)).reduce(addSpending, nothingSpent);
}

async function priced(used: ModelUsage, pricing: Pricing): Promise<Spending> {
  const { inputTokens = 0, cacheReadInputTokens = 0, cacheCreationInputTokens = 0 } = used;
  const usage = {
    inputTokens: inputTokens + cacheReadInputTokens + cacheCreationInputTokens,
    outputTokens: used.outputTokens ?? 0,
    cachedInputTokens: cacheReadInputTokens,
    reasoningTokens: used.thinkingTokens ?? 0,
  };
  // For a model that it does not know, the CLI quotes another model's price.
  const trustsCli = !pricing.price && used.costBasis !== "unknown";
  const billable = {
    ...usage,
    cacheWriteTokens: cacheCreationInputTokens,
    hourCacheWriteTokens: used.cacheCreationEphemeral1hInputTokens,
    webSearches: used.webSearchRequests,
    // The CLI's cost is a float, so digits after the tenth are rounding error.
    reportedUsd: trustsCli ? used.costUSD?.toFixed(10) : undefined,
  };
  return { usage, cost: await costOf(billable, { ...pricing, provider: "anthropic" }) };
}
