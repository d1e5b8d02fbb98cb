/** The models that Troupe suggests, in messages, in `troupe init` and in place of a retired one. Each has a price. */
export const recommendedModels = {
  openai: { largest: "gpt-6.3-astra", standard: "gpt-6.2-sol", small: "gpt-6.1-terra", smallest: "gpt-6-luna" },
  anthropic: {
    largest: "claude-fable-5-2",
    large: "claude-opus-5-5",
    standard: "claude-sonnet-5-5",
    small: "claude-haiku-5-5",
  },
  gemini: { standard: "gemini-4-carbon", small: "gemini-3.8-flash" },
  xai: { standard: "grok-4.7", small: "grok-4.3" },
};

/** The model of an `openai` member that names none. */
export const defaultModel = recommendedModels.openai.standard;
