export { type JsonEvent, type JsonPath, jsonEvents } from "./json-events.ts";
export type { JsonSchema } from "./json-schema.ts";
export { compileOutput, invalidOutput, maxRepairs, type Output, outputSchema, type Parsed } from "./output.ts";
export { withJsonSchema } from "./read-spec.ts";
export { type TextDeltaOptions, textDeltas } from "./text-deltas.ts";
export type { WireSchema } from "./wire-schema.ts";
export { withOutput } from "./with-output.ts";
