import type { StandardSchemaV1 } from "@standard-schema/spec";

/** The form that an answer must have: a Standard Schema such as zod's, a JSON Schema, or `{shape: {…}}`. */
export type OutputSpec = StandardSchemaV1 | Readonly<Record<string, unknown>>;

export type ParsedBy<Output> = Output extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<Output> : unknown;
