import { z } from "zod";
import { argument, programOptions, word } from "../options.ts";

const effort = z.enum(["low", "medium", "high", "xhigh", "max"]);

export const claudeOptions = z.object({
  binary: word.optional().meta({ path: true }).describe("The program. Default: CLAUDE_CLI, else claude on PATH."),
  model: word.optional().describe("A model or an alias such as sonnet. Default: the CLI's own."),
  instructions: argument.optional().describe("Replaces the CLI's system prompt."),
  appendInstructions: argument.optional().describe("Is added to the CLI's system prompt."),
  effort: effort.optional().describe("How hard the model thinks."),
  reasoningEffort: effort.optional().describe("effort under the name that overrides use. It wins over effort."),
  maxSteps: z.int().min(1).optional().describe("The most model calls in a turn."),
  maxBudgetUsd: z.number().positive().optional().describe("US dollars after which the CLI stops a turn."),
  maxRetries: z.int().min(0).optional().describe("How often the CLI repeats a failed model call. Default 2."),
  permissionMode: z
    .enum(["dontAsk", "default", "manual", "plan", "acceptEdits", "auto", "bypassPermissions"])
    .optional()
    .describe("Default dontAsk: it may read, and whatever would need a person's consent is denied."),
  dangerouslySkipPermissions: z.boolean().optional().describe("Lets it do anything. The CLI refuses this as root."),
  allowedTools: z.array(word).optional().describe("Tools that need no consent, such as Edit or Bash(git diff *)."),
  disallowedTools: z.array(word).optional().describe("Tools that it may not use."),
  claudeAgent: word.optional().describe("One of the CLI's own agents to run as."),
  brief: z.boolean().optional().describe("Turns on the CLI's SendUserMessage tool, whose messages become the answer."),
  verbose: z.boolean().optional().describe("Reports the CLI's notices and stray output as warning events."),
  debug: z.union([z.boolean(), word]).optional().describe("Has the CLI write its debug log. A string filters it."),
  ...programOptions.shape,
});

export type ClaudeOptions = z.infer<typeof claudeOptions>;
