export type { JsonSchema } from "./json-schema.ts";
export { compileOutput, invalidOutput, maxRepairs, type Output, outputSchema } from "./output.ts";
