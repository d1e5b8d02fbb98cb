/** A provider that needs no config. How its server departs from the API is in `quirks.ts`. */
export interface Preset {
  backend: "openai" | "anthropic";
  baseUrl: string;
  baseUrlVariable?: string;
  /** The key is read from the first of these variables that is set. An empty list means that no key is needed. */
  keyVariables: readonly string[];
  /** Whether the provider has the Responses API and stores responses. */
  responses?: boolean;
  /** The provider's id in the price table. */
  pricedAs?: string;
  /** The model names that need no prefix. */
  models?: RegExp;
}

/** `backend` is "openai" unless a row says otherwise. */
const rows: Record<string, Omit<Preset, "backend"> & { backend?: "anthropic" }> = {
  openai: {
    baseUrl: "https://api.openai.com/v1",
    baseUrlVariable: "OPENAI_BASE_URL",
    keyVariables: ["OPENAI_API_KEY"],
    pricedAs: "openai",
    models: /^(gpt-|o[134])/,
  },
  anthropic: {
    backend: "anthropic",
    baseUrl: "https://api.anthropic.com",
    baseUrlVariable: "ANTHROPIC_BASE_URL",
    keyVariables: ["ANTHROPIC_API_KEY"],
    pricedAs: "anthropic",
    models: /^claude-/,
  },
  xai: {
    baseUrl: "https://api.x.ai/v1",
    keyVariables: ["XAI_API_KEY"],
    responses: true,
    pricedAs: "x-ai",
    models: /^grok-/,
  },
  gemini: {
    baseUrl: "https://generativelanguage.googleapis.com/v1beta/openai",
    keyVariables: ["GEMINI_API_KEY", "GOOGLE_API_KEY"],
    pricedAs: "google",
    models: /^gemini-/,
  },
  openrouter: { baseUrl: "https://openrouter.ai/api/v1", keyVariables: ["OPENROUTER_API_KEY"], pricedAs: "openrouter" },
  groq: { baseUrl: "https://api.groq.com/openai/v1", keyVariables: ["GROQ_API_KEY"], pricedAs: "groq" },
  deepseek: { baseUrl: "https://api.deepseek.com/v1", keyVariables: ["DEEPSEEK_API_KEY"], pricedAs: "deepseek" },
  mistral: { baseUrl: "https://api.mistral.ai/v1", keyVariables: ["MISTRAL_API_KEY"], pricedAs: "mistral" },
  ollama: { baseUrl: "http://127.0.0.1:11434/v1", keyVariables: [] },
};

export const presets: ReadonlyMap<string, Preset> = new Map(
  Object.entries(rows).map(([name, row]) => [name, { backend: "openai", ...row }]),
);

/** The name of the preset whose `models` pattern matches this model. */
export function makerOf(model: string): string | undefined {
  for (const [name, { models }] of presets) if (models?.test(model)) return name;
  return undefined;
}

/** The maker of a closed model, who runs it behind any gateway. `undefined` for an open model, which anyone can run. */
export const operatorOf = (model: string): string | undefined =>
  model.startsWith("gpt-oss") ? undefined : makerOf(model);
