import type { ModelPrice, PriceCalculation, PriceOptions } from "@pydantic/genai-prices";
import { type Cost, formatUsd, isUsd, parseUsd, type Usage } from "@troupe/core";
import { z } from "zod";

const rate = z
  .union([z.number(), z.string()])
  .refine((amount) => isUsd(amount) && parseUsd(amount) >= 0n, "expected dollars for a million tokens, such as 1.25");

export const priceSchema = z
  .strictObject({
    input: rate,
    output: rate,
    cachedInput: rate.optional().describe("Default: the input price."),
    cacheWrite: rate.optional().describe("Default: the input price."),
  })
  .describe("US dollars for a million tokens. Replaces the built-in price table.");

export type Price = z.infer<typeof priceSchema>;

/** Where a price comes from: `price` if it is set, else the table's entry for `model`. */
export interface Tariff {
  price?: Price;
  model?: string;
  /** The table's id for the provider (`openai`, `anthropic`), or the URL of its API. */
  provider?: string;
}

/** What one model call is charged for. */
export interface Billable extends Usage {
  /** Part of `inputTokens`. */
  cacheWriteTokens?: number;
  /** Part of `cacheWriteTokens`. */
  hourCacheWriteTokens?: number;
  webSearches?: number;
  fileSearches?: number;
  serviceTier?: string;
  /** What the provider says that it charged. */
  reportedUsd?: string;
}

type Rates = Record<string, ModelPrice[string] | string>;

export async function knowsPrice(tariff: Tariff): Promise<boolean> {
  await loadTable(tariff);
  return ratesOf(tariff, Date.now()) !== undefined;
}

/** The exact cost of one model call, or `null` if the price is unknown. A reported cost wins. */
export async function costOf(usage: Billable, tariff: Tariff, now = Date.now()): Promise<Cost | null> {
  return (await pricerFor(tariff))(usage, now);
}

/** A `model` is one that the provider billed in place of the tariff's. */
export type Pricer = (usage: Billable & { model?: string }, now: number) => Cost | null;

/** For a cost that is needed at a moment when nothing can be awaited. */
export async function pricerFor(tariff: Tariff): Promise<Pricer> {
  await loadTable(tariff);
  return (usage, now) =>
    costAt(ratesOf({ ...tariff, model: tariff.model && (usage.model ?? tariff.model) }, now, usage.serviceTier), usage);
}

function costAt(rates: Rates | undefined, usage: Billable): Cost | null {
  const listed = rates && charge(usage, rates);
  const parts = usage.reportedUsd === undefined ? listed : split(parseUsd(usage.reportedUsd), usage, listed);
  if (!parts) return null;
  const { input, output, cachedDiscount } = parts;
  return {
    input: formatUsd(input),
    output: formatUsd(output),
    cachedDiscount: formatUsd(cachedDiscount),
    total: formatUsd(input + output),
  };
}

type Parts = Record<"input" | "output" | "cachedDiscount", bigint>;

function charge(usage: Billable, rates: Rates): Parts {
  const { inputTokens, cachedInputTokens, cacheWriteTokens = 0, hourCacheWriteTokens = 0 } = usage;
  /** At the first of `keys` that has a rate. The size of the input picks the tier for every kind of token. */
  const at = (count: number, ...keys: string[]): bigint => {
    if (count <= 0) return 0n;
    const listed = keys.map((key) => rates[key]).find((found) => found !== undefined) ?? 0;
    const amount =
      typeof listed === "object"
        ? (listed.tiers.findLast(({ start }) => inputTokens > start)?.price ?? listed.base)
        : listed;
    return (parseUsd(amount) * BigInt(Math.round(count))) / (keys[0]?.endsWith("kcount") ? 1000n : 1_000_000n);
  };
  const cached = at(cachedInputTokens, "cache_read_mtok", "input_mtok");
  const input =
    at(inputTokens - cachedInputTokens - cacheWriteTokens, "input_mtok") +
    cached +
    at(cacheWriteTokens - hourCacheWriteTokens, "cache_write_mtok", "input_mtok") +
    at(hourCacheWriteTokens, "cache_write_1h_mtok", "cache_write_mtok", "input_mtok") +
    at(usage.webSearches ?? 0, "web_searches_kcount") +
    at(usage.fileSearches ?? 0, "storage_searches_kcount");
  const cachedDiscount = at(cachedInputTokens, "input_mtok") - cached;
  return { input, output: at(usage.outputTokens, "output_mtok"), cachedDiscount };
}

/** Providers report one sum. It is split as the listed price is, or else by tokens. */
function split(total: bigint, usage: Usage, listed: Parts | undefined): Parts {
  const [inputShare, outputShare] = listed
    ? [listed.input, listed.output]
    : [BigInt(Math.round(usage.inputTokens)), BigInt(Math.round(usage.outputTokens))];
  const output = outputShare === 0n ? 0n : (total * outputShare) / (inputShare + outputShare);
  return { input: total - output, output, cachedDiscount: listed?.cachedDiscount ?? 0n };
}

let table: typeof import("@pydantic/genai-prices") | undefined;
/** Some prices change with the time of day, so lookups are kept for the current minute only. */
const lookups = { minute: 0, rates: new Map<string, Rates | undefined>() };

async function loadTable({ price, model }: Tariff): Promise<void> {
  if (model && !price) table ??= await import("@pydantic/genai-prices");
}

function ratesOf({ price, model, provider }: Tariff, now: number, tier?: string): Rates | undefined {
  if (price) {
    const { input, output, cachedInput, cacheWrite } = price;
    return { input_mtok: input, output_mtok: output, cache_read_mtok: cachedInput, cache_write_mtok: cacheWrite };
  }
  if (!model || !table) return undefined;
  const minute = Math.floor(now / 60_000);
  if (minute !== lookups.minute) Object.assign(lookups, { minute, rates: new Map() });
  const key = `${provider} ${model} ${tier}`;
  if (!lookups.rates.has(key)) {
    const where: PriceOptions = provider?.includes("://") ? { providerApiUrl: provider } : { providerId: provider };
    const options = { ...where, timestamp: new Date(now), ...(tier && { priceContext: { service_tier: tier } }) };
    lookups.rates.set(key, tokenRates(table.calcPrice({}, model, options)));
  }
  return lookups.rates.get(key);
}

/** An entry with no rates at all is a free model. One that is priced by the hour or the page is unknown to us. */
function tokenRates(entry: PriceCalculation | null): Rates | undefined {
  const rates = entry?.model_price;
  return rates && (rates.input_mtok !== undefined || Object.keys(rates).length === 0) ? rates : undefined;
}
