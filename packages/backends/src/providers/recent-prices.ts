/** List prices in US dollars for a million tokens, at the standard service tier and a short context. */
export interface RecentPrice {
  /** The maker's id in `@pydantic/genai-prices`. */
  maker: "openai" | "anthropic" | "google";
  input: number;
  cachedInput: number;
  cacheWrite?: number;
  output: number;
  /** A temporary, lower price factor for the `ultrafast` tier, and when the offer ends. */
  ultrafastOffer?: { factor: number; until: string };
}

/**
 * The models that `@pydantic/genai-prices` does not have yet. A row also covers the model's dated snapshots, and wins
 * over the package. Delete a row once the package has the model, unless it has an offer that is still running.
 */
export const recentPrices: ReadonlyMap<string, RecentPrice> = new Map(
  Object.entries<RecentPrice>({
    "gpt-6.3-astra": { maker: "openai", input: 8, cachedInput: 0.4, cacheWrite: 10, output: 40 },
    "gpt-6.2-sol": {
      maker: "openai",
      input: 2,
      cachedInput: 0.1,
      cacheWrite: 2.5,
      output: 10,
      ultrafastOffer: { factor: 3, until: "2027-03-01T00:00:00-08:00" },
    },
    "gpt-6.1-terra": { maker: "openai", input: 1, cachedInput: 0.05, cacheWrite: 1.25, output: 5 },
    "claude-fable-5-2": { maker: "anthropic", input: 8, cachedInput: 0.2, cacheWrite: 10, output: 40 },
    "gemini-4-carbon": { maker: "google", input: 4, cachedInput: 0.2, output: 20 },
  }),
);

interface MakerTerms {
  /** US dollars for a thousand searches. */
  webSearches: number;
  fileSearches?: number;
  /** A call with more than `above` input tokens is billed entirely at these factors. `input` covers cached tokens too. */
  longContext?: { above: number; input: number; output: number };
  /** The multiple for each service tier other than the standard one and `ultrafast`. */
  serviceTiers?: ReadonlyMap<string, number>;
}

/** The fees and price factors that apply to all of a maker's models in `recentPrices`. */
export const makerTerms: Record<RecentPrice["maker"], MakerTerms> = {
  openai: {
    webSearches: 10,
    fileSearches: 2.5,
    longContext: { above: 272_000, input: 2, output: 1.5 },
    serviceTiers: new Map(Object.entries({ flex: 0.5, fast: 2, priority: 2 })),
  },
  anthropic: { webSearches: 10 },
  google: { webSearches: 14 },
};

/** The `ultrafast` service tier as a multiple of the standard one. The package has no prices for that tier. */
export const ultrafastFactor = 6;
