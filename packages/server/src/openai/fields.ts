import type { OutputSpec } from "@troupe/core";
import { z } from "zod";
import { cannotHonour, noClientTools, noLogprobs, unsupported } from "../compat/read-request.ts";

export const secondsNow = (): number => Math.floor(Date.now() / 1000);

export const toolChoice = unsupported(noClientTools, (choice) => choice === "none" || choice === "auto");

/** The fields that chat completions and responses have in common. */
export const commonFields = {
  model: z.string("expected an ensemble's name").min(1),
  stream: z.boolean().nullish(),
  temperature: z.number().min(0).max(2).nullish(),
  tools: z.array(z.unknown()).nullish(),
  tool_choice: toolChoice,
  top_logprobs: noLogprobs,
  moderation: unsupported("This server moderates nothing. Leave this out."),
  agent: z.string().nullish(),
};

/** Rejects a request that offers tools, unless `tool_choice: "none"` says that they will not be called. */
export const offersNoTools = z.refine<{ tools?: unknown[] | null; tool_choice?: unknown }>(
  ({ tools, tool_choice }) => !tools?.length || tool_choice === "none",
  { ...cannotHonour(noClientTools), path: ["tools"] },
);

export const noFileId = unsupported("This server keeps no files. Send the bytes, as a data URL.");

export const jsonSchemaFields = {
  description: z
    .string()
    .nullish()
    .transform((text) => text ?? undefined),
  schema: z.record(z.string(), z.unknown(), "expected a JSON Schema"),
};

export function outputOf({ description, schema }: z.infer<z.ZodObject<typeof jsonSchemaFields>>): OutputSpec {
  return description ? { description, ...schema } : schema;
}

export const metadataSchema = z
  .record(z.string().max(64), z.string().max(512))
  .refine((pairs) => Object.keys(pairs).length <= 16, "expected 16 keys at most");
