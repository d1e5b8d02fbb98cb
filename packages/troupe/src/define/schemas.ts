import { contextSchemaOption, outputSchema } from "@troupe/backends";
import { budgetSchema, durationSchema, guardsSchema, limitsSchema, nameSchema } from "@troupe/core";
import { z } from "zod";

/** What every ensemble may set, whatever its strategy. */
export const ensembleShape = {
  description: z.string().describe("What the ensemble is for."),
  history: z.enum(["keep", "fresh"]).describe("Whether members remember earlier requests."),
  requireConversation: z.boolean().describe("Refuses a request that names no conversation and is not ephemeral."),
  budget: budgetSchema.describe("What one request may spend."),
  limits: limitsSchema
    .extend({ maxMemoryBytes: z.never("is shared by all ensembles, so set it under the top-level limits").optional() })
    .describe("Replaces the top-level limits for this ensemble."),
  output: outputSchema,
  contextSchema: contextSchemaOption,
  guards: guardsSchema.describe("Functions that check each prompt and each answer."),
};

/** What every member may set, whatever its backend. */
export const memberShape = {
  name: nameSchema.describe("Unique in the ensemble. Default: made from its template or its role."),
  use: nameSchema.describe("A template under agents. The member's own keys replace the template's."),
  output: outputSchema,
  turnTimeoutMs: durationSchema.min(1).describe("How long one turn may take. Default 10 minutes."),
  restart: z
    .union([z.literal(false), z.strictObject({ max: z.int().min(0), windowMs: durationSchema }).partial()])
    .describe("How often it restarts after a crash. Default: 3 times a minute."),
};

/** The options of a backend that declares none. */
export const plainOptionsSchema = z.object({ model: z.string(), instructions: z.string() }).partial();

export const noKeysSchema = z.object({});
