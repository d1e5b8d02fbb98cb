import { type Billable, costOf, type Price } from "../../price.ts";
import { addSpending, nothingSpent, type Spending } from "../spending.ts";
import type { ApiUsage, ResultLine } from "./lines.ts";

export interface Pricing {
  model: string | undefined;
  price: Price | undefined;
}

export function spendingOfCall(usage: ApiUsage, pricing: Pricing, costUsd?: number): Promise<Spending> {
  const cachedInputTokens = usage.cache_read_input_tokens ?? 0;
  const cacheWriteTokens = usage.cache_creation_input_tokens ?? 0;
  const billable = {
    inputTokens: (usage.input_tokens ?? 0) + cachedInputTokens + cacheWriteTokens,
    outputTokens: usage.output_tokens ?? 0,
    cachedInputTokens,
    reasoningTokens: usage.output_tokens_details?.thinking_tokens ?? 0,
    cacheWriteTokens,
    hourCacheWriteTokens: usage.cache_creation?.ephemeral_1h_input_tokens,
  };
  return priced(billable, pricing, costUsd);
}

/** What a result line says was spent since the one before it, at which the conversation had cost `costBefore`. */
export async function spendingOfResult(line: ResultLine, pricing: Pricing, costBefore: number): Promise<Spending> {
  const { model_usage_since_last_result: models, usage = {}, total_cost_usd: total } = line;
  if (!models) {
    // A total that fell has been counted from zero again.
    return spendingOfCall(usage, pricing, total !== undefined && total >= costBefore ? total - costBefore : total);
  }
  // Unlike `usage`, this covers subagents, and survives a stop by maxBudgetUsd.
  const parts = Object.entries(models).map(([model, used]) => {
    const cachedInputTokens = used.cacheReadInputTokens ?? 0;
    const cacheWriteTokens = used.cacheCreationInputTokens ?? 0;
    const billable = {
      inputTokens: (used.inputTokens ?? 0) + cachedInputTokens + cacheWriteTokens,
      outputTokens: used.outputTokens ?? 0,
      cachedInputTokens,
      reasoningTokens: used.thinkingTokens ?? 0,
      cacheWriteTokens,
      hourCacheWriteTokens: used.cacheCreationEphemeral1hInputTokens,
      webSearches: used.webSearchRequests,
    };
    // For a model that it does not know, the CLI quotes another model's price.
    return priced(billable, { ...pricing, model }, used.costBasis === "unknown" ? undefined : used.costUSD);
  });
  return (await Promise.all(parts)).reduce(addSpending, nothingSpent);
}

async function priced(billable: Billable, pricing: Pricing, costUsd: number | undefined): Promise<Spending> {
  const { inputTokens, outputTokens, cachedInputTokens, reasoningTokens } = billable;
  // The CLI's figure is a float, and the digits past these are its rounding error.
  const reportedUsd = pricing.price ? undefined : costUsd?.toFixed(10);
  const cost = await costOf({ ...billable, reportedUsd }, { ...pricing, provider: "anthropic" });
  return { usage: { inputTokens, outputTokens, cachedInputTokens, reasoningTokens }, cost };
}
