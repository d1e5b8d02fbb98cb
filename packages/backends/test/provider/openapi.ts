import { existsSync, readFileSync } from "node:fs";
import { Ajv2020 } from "ajv/dist/2020.js";

const file = new URL("../../../../../shared/specs/openai-openapi.json", import.meta.url);
export const hasOpenApi = existsSync(file);

const roots = { responses: "CreateResponse", chat: "CreateChatCompletionRequest" };
let ajv: Ajv2020 | undefined;

/** The document mixes in OpenAPI 3.0's `nullable`, and its `oneOf` branches overlap: any message with parts fits two. */
function asJsonSchema(key: string, node) {
  if (node?.constructor !== Object || key === "properties") return node;
  // The document predates the twelve-hour cache.
  if (key === "PromptCacheTTLEnum") return { ...node, enum: [...node.enum, "12h"] };
  const { nullable, oneOf, discriminator: _, $recursiveAnchor, $recursiveRef, ...rest } = node;
  const schema = oneOf ? { ...rest, anyOf: oneOf } : rest;
  return nullable === true ? { anyOf: [schema, { type: "null" }] } : schema;
}

/** What OpenAI's own OpenAPI document finds wrong with a request body. */
export function openApiProblems(dialect: string, body: unknown): string | undefined {
  return dialect in roots ? schemaProblems(roots[dialect], body) : undefined;
}

/** What one of the document's schemas finds wrong with a value. */
export function schemaProblems(name: string, body: unknown): string | undefined {
  if (!hasOpenApi) return undefined;
  ajv ??= new Ajv2020({
    strict: false,
    validateFormats: false,
    validateSchema: false,
    inlineRefs: false,
    code: { optimize: false },
  }).addSchema(
    { components: { schemas: JSON.parse(readFileSync(file, "utf8"), asJsonSchema).components.schemas } },
    "openai",
  );
  const validate = ajv.getSchema(`openai#/components/schemas/${name}`);
  return validate(body) ? undefined : ajv.errorsText(validate.errors).slice(0, 2000);
}
