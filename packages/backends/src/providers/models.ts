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

/** Models of one maker that have the same shutdown date and the same replacement. */
export interface OutdatedModels {
  maker: keyof typeof recommendedModels;
  /** Each name also covers its dated snapshots, unless a snapshot is listed itself. */
  names: readonly string[];
  /** The shutdown date, as YYYY-MM-DD. Models without one are only superseded, and `troupe check` does not warn of them. */
  shutdown?: string;
  replacement: string;
}

const { openai, anthropic, xai } = recommendedModels;

/** Retired and superseded models. A test keeps their names out of the manual, the examples and the source. */
export const outdatedModels: readonly OutdatedModels[] = [
  {
    maker: "openai",
    names: [
      "gpt-5-codex",
      "gpt-5.1-codex",
      "gpt-5.1-codex-max",
      "gpt-5.2-codex",
      "gpt-5-chat-latest",
      "gpt-5.1-chat-latest",
    ],
    shutdown: "2026-07-23",
    replacement: openai.standard,
  },
  { maker: "openai", names: ["gpt-5.1-codex-mini"], shutdown: "2026-07-23", replacement: openai.small },
  {
    maker: "openai",
    names: ["gpt-4", "gpt-4-turbo", "gpt-4o-2024-05-13", "o1", "o1-pro", "o3-mini"],
    shutdown: "2026-10-23",
    replacement: openai.standard,
  },
  { maker: "openai", names: ["gpt-3.5-turbo", "o4-mini"], shutdown: "2026-10-23", replacement: openai.small },
  { maker: "openai", names: ["gpt-4.1-nano"], shutdown: "2026-10-23", replacement: openai.smallest },
  {
    maker: "openai",
    names: ["gpt-5", "gpt-5-pro", "o3", "o3-pro"],
    shutdown: "2026-12-11",
    replacement: openai.standard,
  },
  { maker: "openai", names: ["gpt-5-mini"], shutdown: "2026-12-11", replacement: openai.small },
  { maker: "openai", names: ["gpt-5-nano"], shutdown: "2026-12-11", replacement: openai.smallest },
  { maker: "openai", names: ["gpt-4o", "gpt-4.1"], shutdown: "2027-01-14", replacement: openai.standard },
  { maker: "openai", names: ["gpt-4o-mini", "gpt-4.1-mini"], shutdown: "2027-01-14", replacement: openai.smallest },
  { maker: "anthropic", names: ["claude-3-5-sonnet"], shutdown: "2025-10-28", replacement: anthropic.standard },
  { maker: "anthropic", names: ["claude-3-7-sonnet"], shutdown: "2026-02-19", replacement: anthropic.standard },
  { maker: "anthropic", names: ["claude-sonnet-4"], shutdown: "2026-06-15", replacement: anthropic.standard },
  { maker: "anthropic", names: ["claude-opus-4"], shutdown: "2026-06-15", replacement: anthropic.large },
  { maker: "anthropic", names: ["claude-sonnet-4-6"], replacement: anthropic.standard },
  { maker: "anthropic", names: ["claude-haiku-4-5"], replacement: anthropic.small },
  {
    maker: "xai",
    names: [
      "grok-3",
      "grok-4",
      "grok-4-fast-reasoning",
      "grok-4-fast-non-reasoning",
      "grok-4-1-fast-reasoning",
      "grok-4-1-fast-non-reasoning",
      "grok-code-fast-1",
    ],
    shutdown: "2026-05-15",
    replacement: xai.small,
  },
];
