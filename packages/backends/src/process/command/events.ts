import { errorCodes, isUsd, TroupeError } from "@troupe/core";
import { z } from "zod";

const count = z.int().min(0).default(0);
const usd = z.string().refine(isUsd, "expected a decimal string");

const providerExecuted = z.boolean().optional();
/** An optional string. A value of another type counts as absent, so that the result event is still accepted. */
const label = z.string().optional().catch(undefined);

const errorFields = z.object({
  code: z.enum(errorCodes).catch("provider_error"),
  message: z.string(),
  retryable: z.boolean().optional(),
});

const error = z
  .preprocess((given) => (typeof given === "string" ? { message: given } : given), errorFields)
  .transform(({ code, message, retryable }) => new TroupeError(code, message, { retryable }));

/** The events of any backend, as a program writes them. */
export const eventSchema = z.discriminatedUnion("type", [
  z.object({ type: z.literal("text"), text: z.string() }),
  z.object({ type: z.literal("reasoning"), text: z.string() }),
  z.object({ type: z.literal("discard") }),
  z.object({ type: z.literal("warning"), message: z.string() }),
  z.object({
    type: z.literal("tool_use"),
    id: z.string(),
    name: z.string(),
    input: z.unknown().default({}),
    providerExecuted,
  }),
  z.object({
    type: z.literal("tool_result"),
    id: z.string(),
    output: z.unknown().default(""),
    isError: z.boolean().default(false),
    providerExecuted,
  }),
  z.object({
    type: z.literal("usage"),
    usage: z.object({ inputTokens: count, outputTokens: count, cachedInputTokens: count, reasoningTokens: count }),
    cost: z.object({ input: usd, output: usd, cachedDiscount: usd.default("0"), total: usd }).nullish(),
  }),
  z.object({ type: z.literal("result"), text: z.string(), model: label, responseId: label }),
  z.object({ type: z.literal("error"), error }),
]);

export const eventTypes: ReadonlySet<unknown> = new Set(eventSchema.options.map(({ shape }) => shape.type.value));
