import { isPlainObject } from "@troupe/core";
import { z } from "zod";
import { parseJson } from "../../http/wire.ts";
import { typeName } from "../../output/json-schema.ts";
import { maxDepth } from "../../output/schema.ts";

type Keywords = Record<string, unknown>;

const schemaLists = ["anyOf", "oneOf", "allOf", "prefixItems"];
const schemaMaps = ["properties", "patternProperties", "$defs", "definitions"];
const singleSchemas = ["additionalProperties", "not", "if", "then", "else", "contains", "propertyNames"];
const bounds = ["minimum", "maximum", "multipleOf", "minLength", "maxLength", "minItems", "maxItems"];

const each = (keywords: string[], value: z.ZodType) => keywords.map((keyword) => [keyword, value] as const);

/** The valid values of each keyword. A keyword that is not listed may hold anything but `null`. */
const keywordValues = new Map<string, z.ZodType>([
  ["type", z.union([typeName, z.array(typeName).min(1)])],
  ["required", z.array(z.string())],
  ...each(["default", "const"], z.unknown()),
  ...each(["title", "description", "format", "pattern", "$ref", "$id", "$schema"], z.string()),
  ...each(["enum", ...schemaLists], z.array(z.unknown()).min(1)),
  ...each(schemaMaps, z.custom(isPlainObject)),
  ...each(bounds, z.number()),
]);

/**
 * Makes a tool's `inputSchema` a valid object schema, because one invalid schema makes a provider reject the whole
 * request. Invalid parts are left out, which only loosens the schema: the server still checks the arguments.
 */
export function mendInputSchema(listed: unknown): Keywords {
  const given = typeof listed === "string" ? parseJson(listed) : listed;
  const schema = isPlainObject(given) ? mendKeywords(given, 0) : {};
  const allowsObject = [schema.type ?? "object"].flat().includes("object");
  return { ...(allowsObject && schema), type: "object" };
}

function mendKeywords(schema: Keywords, depth: number): Keywords {
  const valid = Object.entries(schema).filter(
    ([keyword, value]) => keywordValues.get(keyword)?.safeParse(value).success ?? value !== null,
  );
  return Object.fromEntries(valid.map(([keyword, value]) => [keyword, mendValue(keyword, value, depth + 1)]));
}

function mendValue(keyword: string, value: unknown, depth: number): unknown {
  const mend = (schema: unknown) => {
    if (typeof schema === "boolean") return schema;
    return isPlainObject(schema) && depth < maxDepth ? mendKeywords(schema, depth) : {};
  };
  if (schemaMaps.includes(keyword) && isPlainObject(value)) {
    return Object.fromEntries(Object.entries(value).map(([name, schema]) => [name, mend(schema)]));
  }
  if (keyword === "items" || schemaLists.includes(keyword)) return Array.isArray(value) ? value.map(mend) : mend(value);
  return singleSchemas.includes(keyword) ? mend(value) : value;
}
