import { compileOutput } from "@troupe/backends";
import type { OutputSpec } from "@troupe/core";

/** Converts an output schema to JSON Schema, which can be stored and sent. Throws if the schema is invalid. */
export const describeOutput = (output: OutputSpec): Record<string, unknown> => ({
  ...compileOutput(output).jsonSchema,
});
