import { z } from "zod";
import { argument, programOptions, word } from "../options.ts";

export const codexOptions = z.object({
  binary: word.optional().meta({ path: true }).describe("The program. Default: CODEX_CLI, else codex on PATH."),
  model: word.optional().describe("Default: the CLI's own, and then the cost is unknown unless price is set."),
  instructions: argument.optional().describe("Developer instructions, which are added to the CLI's own."),
  effort: word.optional().describe("How hard the model thinks: low, medium, high, or another level that it has."),
  reasoningEffort: word.optional().describe("effort under the name that overrides use. It wins over effort."),
  sandbox: z
    .enum(["read-only", "workspace-write", "danger-full-access"])
    .optional()
    .describe("What its commands may touch. Default read-only."),
  modelProvider: z
    .string()
    .regex(/^[\w-]+$/, "expected letters, digits, - and _")
    .optional()
    .describe("One of the model_providers in the CLI's config.toml."),
  maxRetries: z.int().min(0).optional().describe("How often the CLI repeats a failed model call. Needs modelProvider."),
  ...programOptions.shape,
});

export type CodexOptions = z.infer<typeof codexOptions>;
