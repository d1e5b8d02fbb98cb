import { functionOption } from "@troupe/core";
import { z } from "zod";
import { priceSchema } from "../price.ts";

/** Gives a key that may change, such as an Entra token. It is called for each HTTP call. */
export type KeyFunction = () => string | Promise<string>;

/** The options that a provider sets for all its members, and that a member may set for itself. */
export const connectionShape = {
  baseUrl: z
    .url({ protocol: /^https?$/, error: "expected an http or https URL, such as http://127.0.0.1:8000/v1" })
    .optional()
    .describe("Where the API is."),
  apiKey: z
    .union([z.string(), functionOption<KeyFunction>()])
    .optional()
    .describe("The key, or a function that gives it for each call. In a file, refer to an environment variable."),
  headers: z.record(z.string(), z.string()).optional().describe("Sent with every request."),
  price: priceSchema.optional(),
  warnings: z.boolean().optional().describe("false silences the warnings about options that are rewritten or dropped."),
};

export const apiSchema = z
  .enum(["auto", "responses", "chat"])
  .optional()
  .describe("auto (the default) is Responses for OpenAI and xAI, and Chat Completions elsewhere.");

export const providerSchema = z.strictObject({
  ...connectionShape,
  backend: z.enum(["openai", "anthropic"]).optional().describe("The API that it speaks. Default: openai."),
  api: apiSchema,
  prices: z
    .record(z.string(), priceSchema)
    .optional()
    .describe("Prices by model name. Each replaces the built-in price of that model alone."),
  concurrency: z.int().min(1).optional().describe("The most calls at once, over all agents."),
  requestsPerMinute: z.int().min(1).optional().describe("The most calls begun in any minute, over all agents."),
});

export type ProviderConfig = z.infer<typeof providerSchema>;

export type Environment = Readonly<Record<string, string | undefined>>;

export interface ProviderSettings {
  /** Adds to or overrides the presets. */
  providers?: Readonly<Record<string, ProviderConfig>>;
  /** Default: `process.env`. */
  env?: Environment;
}
