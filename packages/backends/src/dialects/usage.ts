import { countIn, isWire, numberIn, objectIn, type Wire } from "../http/wire.ts";
import type { Billable } from "../price.ts";

/** The names that servers give to each part of the usage. Some send a count under several, or leave one of them at 0. */
const names = {
  inputDetails: ["input_tokens_details", "prompt_tokens_details", "input_token_details", "prompt_token_details"],
  outputDetails: [
    "output_tokens_details",
    "completion_tokens_details",
    "output_token_details",
    "completion_token_details",
  ],
  cacheReads: [
    "cached_tokens",
    "num_cached_tokens",
    "prompt_cache_hit_tokens",
    "cached_input_tokens",
    "cache_read_tokens",
    "cache_read_input_tokens",
  ],
  cacheWrites: [
    "cache_write_tokens",
    "cache_write_input_tokens",
    "cache_creation_tokens",
    "cache_creation_input_tokens",
  ],
  cacheWriteDetails: ["cache_write_tokens_details", "cache_creation", "cache_creation_token_details"],
};

const objectsAt = (places: Wire[], keys: string[]): Wire[] =>
  places.flatMap((place) => keys.map((key) => place[key]).filter(isWire));

/** The largest count under any of `keys`. The keys all name the same tokens, so a sum would count them twice. */
const countAt = (places: Wire[], keys: string[]): number =>
  Math.max(0, ...places.flatMap((place) => keys.map((key) => countIn(place[key]))));

/** Reads the usage of Responses and of Chat Completions, which differ in their names alone. */
export function openaiUsage(usage: Wire): Billable {
  const inputTokens = countIn(usage.input_tokens ?? usage.prompt_tokens);
  const written = countIn(usage.output_tokens ?? usage.completion_tokens);
  // xAI and Gemini leave reasoning out of the output count, but not out of the total.
  const uncounted = countIn(countIn(usage.total_tokens) - inputTokens - written);
  const outputTokens = written + uncounted;
  const reasoning = countAt(objectsAt([usage], names.outputDetails), ["reasoning_tokens"]);
  return {
    inputTokens,
    outputTokens,
    reasoningTokens: Math.min(reasoning || uncounted, outputTokens),
    ...cacheUsage(usage, inputTokens),
    reportedUsd: reportedUsd(usage),
  };
}

/** Reads the cache counts. Each is capped at the count that contains it, so that no token is charged twice. */
function cacheUsage(usage: Wire, inputTokens: number) {
  const places = [usage, ...objectsAt([usage], names.inputDetails)];
  const cachedInputTokens = Math.min(countAt(places, names.cacheReads), inputTokens);
  const cacheWriteTokens = Math.min(countAt(places, names.cacheWrites), inputTokens - cachedInputTokens);
  const byLifetime = objectsAt(places, names.cacheWriteDetails);
  const twelveHourCacheWriteTokens = Math.min(countAt(byLifetime, ["ttl_12h_tokens"]), cacheWriteTokens);
  const hourCacheWriteTokens = Math.min(
    countAt(byLifetime, ["ephemeral_1h_input_tokens"]),
    cacheWriteTokens - twelveHourCacheWriteTokens,
  );
  return { cachedInputTokens, cacheWriteTokens, hourCacheWriteTokens, twelveHourCacheWriteTokens };
}

/** The cost that the provider reports, in dollars. xAI gives ticks of 10⁻¹⁰ dollars; OpenRouter and Perplexity, floats. */
export function reportedUsd(usage: Wire): string | undefined {
  const ticks = numberIn(usage.cost_in_usd_ticks);
  if (ticks !== undefined && Number.isSafeInteger(ticks) && ticks >= 0) return `${ticks}e-10`;
  const dollars = numberIn(isWire(usage.cost) ? usage.cost.total_cost : usage.cost);
  if (dollars === undefined || dollars < 0) return undefined;
  // When the user brings their own provider key, OpenRouter's cost is only its fee, so the provider's cost is added.
  const upstream = usage.is_byok ? countIn(objectIn(usage.cost_details).upstream_inference_cost) : 0;
  return (dollars + upstream).toPrecision(14);
}
