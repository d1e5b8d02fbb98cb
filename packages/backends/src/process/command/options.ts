import { z } from "zod";
import { programOptions, word } from "../options.ts";

export const commandOptions = z.object({
  command: word.meta({ path: true }).describe("The program: a path, or a name on PATH. Its arguments go in args."),
  instructions: z.string().optional().describe("Written to stdin ahead of the prompt."),
  stdin: z
    .enum(["prompt", "request", "conversation", "json"])
    .optional()
    .describe(
      "What it reads: the prompt alone; also its earlier turns of this request (default) or of the conversation; or all as one JSON line.",
    ),
  stdout: z
    .enum(["auto", "text", "events"])
    .optional()
    .describe("What it prints: the answer, or events as JSON lines. Default auto: the first line decides."),
  maxHistoryTurns: z.int().min(1).optional().describe("How many earlier turns are kept. Default 100."),
  ...programOptions.shape,
});

export type CommandOptions = z.infer<typeof commandOptions>;
