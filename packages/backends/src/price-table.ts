import type { PriceOptions } from "@pydantic/genai-prices";
import { formatUsd, parseUsd } from "@troupe/core";
import { fromOpenRouter, withoutSnapshot } from "./providers/model-name.ts";
import { operatorOf, presets } from "./providers/presets.ts";
import { makerTerms, type RecentPrice, recentPrices, ultrafastFactor } from "./providers/recent-prices.ts";

type Amount = number | string;

/** A price, or prices by the size of the input: a tier applies to calls with more input tokens than its `start`. */
export type Rate = Amount | { base: Amount; tiers: { start: number; price: Amount }[] };

/** Prices under the keys of `@pydantic/genai-prices`: `*_mtok` per million tokens, `*_kcount` per thousand uses. */
export type Rates = Record<string, Rate | undefined>;

let pricePackage: typeof import("@pydantic/genai-prices") | undefined;
/** Some prices change with the time of day, so lookups are kept for the current minute only. */
const lookups = { minute: 0, rates: new Map<string, Rates | undefined>() };

/** Loads the price package, which is large, on first use. Await this before calling `listedRates`. */
export async function loadPriceTable(): Promise<void> {
  pricePackage ??= await import("@pydantic/genai-prices");
}

/** The list price of a model, if it is known. `provider` is the package's id for it, or the URL of its API. */
export function listedRates(model: string, provider: string | undefined, now: number, tier = ""): Rates | undefined {
  const minute = Math.floor(now / 60_000);
  if (minute !== lookups.minute) Object.assign(lookups, { minute, rates: new Map() });
  const key = `${provider} ${model} ${tier}`;
  if (!lookups.rates.has(key)) lookups.rates.set(key, lookUp(model, provider, now, tier));
  return lookups.rates.get(key);
}

function lookUp(model: string, provider: string | undefined, now: number, tier: string): Rates | undefined {
  const recent = recentPriceOf(model, provider);
  if (tier === "ultrafast") {
    const standard = lookUp(model, provider, now, "");
    const offer = recent?.ultrafastOffer;
    return standard && scaleTokens(standard, offer && now < Date.parse(offer.until) ? offer.factor : ultrafastFactor);
  }
  if (recent) return recentRates(recent, tier);
  const listed = packageRates(model, provider, now, tier);
  return listed ?? (provider === "openrouter" ? makersRates(model, now, tier) : undefined);
}

/** OpenRouter passes on the list price of a closed model's maker. A variant, such as `:free`, has a price of its own. */
function makersRates(routedModel: string, now: number, tier: string): Rates | undefined {
  const model = fromOpenRouter(routedModel);
  if (!model || model.includes(":")) return undefined;
  const maker = presets.get(operatorOf(model) ?? "")?.pricedAs;
  return maker ? lookUp(model, maker, now, tier) : undefined;
}

function recentPriceOf(model: string, provider: string | undefined): RecentPrice | undefined {
  if (provider === "openrouter") return recentPrices.get(withoutSnapshot(fromOpenRouter(model) ?? ""));
  const price = recentPrices.get(withoutSnapshot(model));
  return price?.maker === provider ? price : undefined;
}

function recentRates({ maker, input, cachedInput, cacheWrite = input, output }: RecentPrice, tier: string): Rates {
  const { webSearches, fileSearches, longContext, serviceTiers } = makerTerms[maker];
  const byContext = (base: number, side: "input" | "output"): Rate =>
    longContext ? { base, tiers: [{ start: longContext.above, price: times(base, longContext[side]) }] } : base;
  const standard = {
    input_mtok: byContext(input, "input"),
    cache_read_mtok: byContext(cachedInput, "input"),
    cache_write_mtok: byContext(cacheWrite, "input"),
    output_mtok: byContext(output, "output"),
    web_searches_kcount: webSearches,
    storage_searches_kcount: fileSearches,
  };
  return scaleTokens(standard, serviceTiers?.get(tier) ?? 1);
}

function packageRates(model: string, provider: string | undefined, now: number, tier: string): Rates | undefined {
  const where: PriceOptions = provider?.includes("://") ? { providerApiUrl: provider } : { providerId: provider };
  const options = { ...where, timestamp: new Date(now), ...(tier && { priceContext: { service_tier: tier } }) };
  const rates = pricePackage?.calcPrice({}, model, options)?.model_price;
  // An entry without any rates is a free model. A model priced by the hour or the page counts as unknown.
  return rates && (rates.input_mtok !== undefined || Object.keys(rates).length === 0) ? rates : undefined;
}

/** A service tier multiplies the price of tokens, and leaves the fees for searches as they are. */
function scaleTokens(rates: Rates, factor: number): Rates {
  const scaled = Object.entries(rates).map(([key, rate]) => [key, key.endsWith("_mtok") ? scale(rate, factor) : rate]);
  return Object.fromEntries(scaled);
}

export function scale(rate: Rate | undefined, factor: number): Rate | undefined {
  if (typeof rate !== "object") return rate === undefined ? undefined : times(rate, factor);
  const tiers = rate.tiers.map(({ start, price }) => ({ start, price: times(price, factor) }));
  return { base: times(rate.base, factor), tiers };
}

/** Multiplies in decimal arithmetic, because a product of floats such as 0.1 × 3 is not exact. */
const times = (amount: Amount, factor: number): string =>
  formatUsd((parseUsd(amount) * parseUsd(factor)) / parseUsd(1));
