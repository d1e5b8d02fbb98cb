import { compileOutput } from "@troupe/backends";
import type { OutputSpec } from "@troupe/core";

/** An output as JSON Schema, which can be stored and sent. Throws if it is no schema. */
export const describeOutput = (output: OutputSpec): Record<string, unknown> => ({
  ...compileOutput(output).jsonSchema,
});
