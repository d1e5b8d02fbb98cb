import { functionOption } from "@troupe/core";
import { z } from "zod";
import { priceSchema } from "../price.ts";
import type { Spawn } from "./spawn.ts";

/** A string that can be a program's argument or variable. */
export const argument = z.string().refine((text) => !text.includes("\0"), "a program cannot be given a NUL character");

export const word = argument.min(1);

/** The options of every backend that runs a program. */
export const programOptions = z.object({
  args: z.array(argument).optional().describe("Further arguments, one an entry. No shell reads them."),
  cwd: word.optional().meta({ path: true }).describe("The folder that it runs in. Default: the working folder."),
  env: z
    .record(word.regex(/^[^=]+$/, "a variable's name cannot hold ="), argument.nullable())
    .optional()
    .describe("Variables to set on top of those that it inherits. null removes one."),
  inheritEnv: z.boolean().optional().describe("With false, it gets only the variables in env. Default true."),
  price: priceSchema.optional(),
  spawn: functionOption<Spawn>().optional().describe("Replaces the function that runs the program."),
});

export type ProgramOptions = z.infer<typeof programOptions>;
