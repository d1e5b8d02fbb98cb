import { type Cost, formatUsd, isUsd, parseUsd, type Usage } from "@troupe/core";
import { z } from "zod";
import { listedRates, loadPriceTable, type Rate, type Rates, scale } from "./price-table.ts";
import { withoutSnapshot } from "./providers/model-name.ts";

const rate = z
  .union([z.number(), z.string()])
  .refine((amount) => isUsd(amount) && parseUsd(amount) >= 0n, "expected dollars for a million tokens, such as 1.25");

export const priceSchema = z
  .strictObject({
    input: rate,
    output: rate,
    cachedInput: rate.optional().describe("Default: the input price."),
    cacheWrite: rate.optional().describe("Default: the input price."),
    longCacheWrite: rate
      .optional()
      .describe("A cache write that is kept longer. Default: 2 times input for an hour, 2.5 times for 12 hours."),
  })
  .describe("US dollars for a million tokens. Replaces the built-in price table.");

export type Price = z.infer<typeof priceSchema>;

/** Where a model's price comes from: the first of `price`, `prices`, `defaultPrice` and the table that has one. */
export interface Pricing {
  /** The member's own price. */
  price?: Price;
  /** The provider's prices, by model. */
  prices?: ReadonlyMap<string, Price>;
  /** The provider's price for models that `prices` does not list. */
  defaultPrice?: Price;
  model?: string;
  /** The table's id for the provider (`openai`, `anthropic`), or the URL of its API. Without it, no table is read. */
  provider?: string;
}

/** What one model call is charged for. */
export interface Billable extends Usage {
  /** Part of `inputTokens`. */
  cacheWriteTokens?: number;
  /** Part of `cacheWriteTokens`. */
  hourCacheWriteTokens?: number;
  /** Part of `cacheWriteTokens`. */
  twelveHourCacheWriteTokens?: number;
  webSearches?: number;
  fileSearches?: number;
  serviceTier?: string;
  /** What the provider says that it charged. */
  reportedUsd?: string;
}

export async function knowsPrice(pricing: Pricing): Promise<boolean> {
  await loadTable(pricing);
  return ratesOf(pricing, Date.now()) !== undefined;
}

/** The exact cost of one model call, or `null` if the price is unknown. A reported cost wins. */
export async function costOf(usage: Billable, pricing: Pricing, now = Date.now()): Promise<Cost | null> {
  return (await pricerFor(pricing))(usage, now);
}

/** Prices one call. `usage.model` is set if the provider billed another model than `Pricing.model`. */
export type Pricer = (usage: Billable & { model?: string }, now: number) => Cost | null;

/** Loads the price table and returns a synchronous pricer, for use where nothing can be awaited, as in an abort. */
export async function pricerFor(pricing: Pricing): Promise<Pricer> {
  await loadTable(pricing);
  return (usage, now) => costAt(ratesOf(pricing, now, usage), usage);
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

/** What a cache write that is kept longer costs, as a multiple of the input price, where no rate is given for it. */
const longWriteFactors = { hour: 2, twelveHours: 2.5 };

function charge(usage: Billable, rates: Rates): Parts {
  const { inputTokens, cachedInputTokens, cacheWriteTokens = 0 } = usage;
  const { hourCacheWriteTokens = 0, twelveHourCacheWriteTokens = 0 } = usage;
  /** The cost of `count` units. The call's total input tokens pick the tier for every kind of token. */
  const at = (count: number, rate: Rate = 0, unit = 1_000_000n): bigint => {
    if (count <= 0) return 0n;
    const amount =
      typeof rate === "object" ? (rate.tiers.findLast(({ start }) => inputTokens > start)?.price ?? rate.base) : rate;
    return (parseUsd(amount) * BigInt(Math.round(count))) / unit;
  };
  const longWrite = (count: number, rate: Rate | undefined, factor: number): bigint =>
    count > 0 ? at(count, rate ?? scale(rates.input_mtok, factor)) : 0n;
  const cached = at(cachedInputTokens, rates.cache_read_mtok ?? rates.input_mtok);
  const shortWrites = cacheWriteTokens - hourCacheWriteTokens - twelveHourCacheWriteTokens;
  const input =
    at(inputTokens - cachedInputTokens - cacheWriteTokens, rates.input_mtok) +
    cached +
    at(shortWrites, rates.cache_write_mtok ?? rates.input_mtok) +
    longWrite(hourCacheWriteTokens, rates.cache_write_1h_mtok, longWriteFactors.hour) +
    longWrite(twelveHourCacheWriteTokens, rates.cache_write_12h_mtok, longWriteFactors.twelveHours) +
    at(usage.webSearches ?? 0, rates.web_searches_kcount, 1000n) +
    at(usage.fileSearches ?? 0, rates.storage_searches_kcount, 1000n);
  const cachedDiscount = at(cachedInputTokens, rates.input_mtok) - cached;
  return { input, output: at(usage.outputTokens, rates.output_mtok), cachedDiscount };
}

/** Splits a provider's reported total into input and output, in the ratio of the list price or else of the tokens. */
function split(total: bigint, usage: Usage, listed: Parts | undefined): Parts {
  const [inputShare, outputShare] = listed
    ? [listed.input, listed.output]
    : [BigInt(Math.round(usage.inputTokens)), BigInt(Math.round(usage.outputTokens))];
  const output = outputShare === 0n ? 0n : (total * outputShare) / (inputShare + outputShare);
  return { input: total - output, output, cachedDiscount: listed?.cachedDiscount ?? 0n };
}

async function loadTable({ price, defaultPrice, model, provider }: Pricing): Promise<void> {
  if (model && provider && !price && !defaultPrice) await loadPriceTable();
}

function ratesOf(pricing: Pricing, now: number, call?: Billable & { model?: string }): Rates | undefined {
  const price = configuredPrice(pricing, call?.model);
  if (price) {
    return {
      input_mtok: price.input,
      output_mtok: price.output,
      cache_read_mtok: price.cachedInput,
      cache_write_mtok: price.cacheWrite,
      cache_write_1h_mtok: price.longCacheWrite,
      cache_write_12h_mtok: price.longCacheWrite,
    };
  }
  const { model, provider } = pricing;
  return model && provider ? listedRates(call?.model ?? model, provider, now, call?.serviceTier) : undefined;
}

/** The price that the config gives for `billed`, which is the requested model, its snapshot or another model. */
function configuredPrice({ price, prices, defaultPrice, model = "" }: Pricing, billed = model): Price | undefined {
  const isAsked = billed === model || withoutSnapshot(billed) === model.toLowerCase();
  const ofBilled = prices?.get(billed) ?? (billed === model ? undefined : prices?.get(withoutSnapshot(billed)));
  return (isAsked ? (price ?? ofBilled) : (ofBilled ?? price)) ?? defaultPrice;
}
