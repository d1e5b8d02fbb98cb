export { type NormalAttachment, normalizeAttachment, sniffMediaType } from "./attachment.ts";
export { type Catalog, createCatalog } from "./catalog.ts";
export type { EchoOptions } from "./echo.ts";
export type { AnthropicOptions, Fetch, OpenAIOptions } from "./model/options.ts";
export { type Billable, costOf, knowsPrice, type Price, priceSchema, type Tariff } from "./price.ts";
export * from "./process/index.ts";
export { type ProviderConfig, type ProviderSettings, providerSchema } from "./providers/schema.ts";
export type { ScriptOptions } from "./script.ts";
