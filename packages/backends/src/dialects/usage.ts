import { countIn, isWire, numberIn, objectIn, type Wire } from "../http/wire.ts";
import type { Billable } from "../price.ts";

/** Reads the usage of Responses and of Chat Completions, which differ in their names alone. */
export function openaiUsage(usage: Wire): Billable {
  const input = objectIn(usage.input_tokens_details ?? usage.prompt_tokens_details);
  const output = objectIn(usage.output_tokens_details ?? usage.completion_tokens_details);
  const inputTokens = countIn(usage.input_tokens ?? usage.prompt_tokens);
  const written = countIn(usage.output_tokens ?? usage.completion_tokens);
  // xAI and Gemini leave reasoning out of the output count, but not out of the total.
  const uncounted = countIn(countIn(usage.total_tokens) - inputTokens - written);
  const outputTokens = written + uncounted;
  const cached = countIn(input.cached_tokens ?? usage.prompt_cache_hit_tokens ?? usage.cached_tokens);
  return {
    inputTokens,
    outputTokens,
    cachedInputTokens: Math.min(cached, inputTokens),
    reasoningTokens: Math.min(countIn(output.reasoning_tokens) || uncounted, outputTokens),
    cacheWriteTokens: countIn(input.cache_write_tokens),
    reportedUsd: reportedUsd(usage),
  };
}

/** xAI counts in ticks of 10⁻¹⁰ dollars. OpenRouter and Perplexity give dollars, as floats. */
export function reportedUsd(usage: Wire): string | undefined {
  const ticks = numberIn(usage.cost_in_usd_ticks);
  if (ticks !== undefined && Number.isSafeInteger(ticks) && ticks >= 0) return `${ticks}e-10`;
  const dollars = numberIn(isWire(usage.cost) ? usage.cost.total_cost : usage.cost);
  if (dollars === undefined || dollars < 0) return undefined;
  // With a key of the user's own, OpenRouter's cost is only its fee.
  const upstream = usage.is_byok ? countIn(objectIn(usage.cost_details).upstream_inference_cost) : 0;
  return (dollars + upstream).toPrecision(14);
}
