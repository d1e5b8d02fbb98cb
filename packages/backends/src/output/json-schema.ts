import { isPlainObject, nearest } from "@troupe/core";
import { z } from "zod";

const jsonTypes = ["string", "number", "integer", "boolean", "null", "object", "array"] as const;

export type JsonType = (typeof jsonTypes)[number];

/** A JSON Schema. Only the keywords that give a value its structure are typed; others are passed through. */
export interface JsonSchema {
  type?: JsonType | JsonType[];
  description?: string;
  properties?: Record<string, Subschema>;
  required?: string[];
  additionalProperties?: Subschema;
  items?: Subschema | Subschema[];
  anyOf?: Subschema[];
  oneOf?: Subschema[];
  allOf?: Subschema[];
  enum?: unknown[];
  $ref?: string;
  [keyword: string]: unknown;
}

export type Subschema = JsonSchema | boolean;

const subschema: z.ZodType<Subschema> = z.lazy(() =>
  z.preprocess((value) => (value === true ? {} : value === false ? { not: {} } : value), keywordsSchema),
);

export const typeName = z.enum(jsonTypes);
const bound = z.number().optional();

const patternSchema = z.string().refine((pattern) => {
  try {
    return Boolean(new RegExp(pattern, "u"));
  } catch {
    return false;
  }
}, "expected a regular expression (Unicode mode)");

/** Checks a user's JSON Schema for mistakes that would make the validator accept anything, or throw later. */
export const keywordsSchema: z.ZodType<JsonSchema> = z
  .looseObject({
    type: z.union([typeName, z.array(typeName).min(1)], `expected one of ${jsonTypes.join(", ")}`).optional(),
    description: z.string().optional(),
    properties: z.record(z.string(), subschema).optional(),
    required: z.array(z.string()).optional(),
    additionalProperties: subschema.optional(),
    items: z.union([subschema, z.array(subschema)]).optional(),
    anyOf: z.array(subschema).min(1).optional(),
    oneOf: z.array(subschema).min(1).optional(),
    allOf: z.array(subschema).min(1).optional(),
    enum: z.array(z.unknown()).min(1).optional(),
    pattern: patternSchema.optional(),
    minimum: bound,
    maximum: bound,
    minLength: bound,
    maxLength: bound,
    minItems: bound,
    maxItems: bound,
    $ref: z.string().optional(),
    $defs: z.record(z.string(), subschema).optional(),
    definitions: z.record(z.string(), subschema).optional(),
    nullable: z.literal(false, 'is OpenAPI\'s, and would be ignored. Write type: ["string", "null"]').optional(),
  })
  .superRefine(findMisspellings);

/** Keywords checked for misspellings. A validator ignores an unknown keyword, which would leave an object unchecked. */
const objectKeywords = ["properties", "required", "additionalProperties", "minProperties", "maxProperties"];

function findMisspellings(schema: JsonSchema, context: z.RefinementCtx): void {
  for (const key of Object.keys(schema)) {
    const meant = key.startsWith("x-") ? undefined : nearest(key, objectKeywords);
    if (!meant || meant in schema) continue;
    context.addIssue({ code: "custom", path: [key], message: `unknown keyword. Did you mean "${meant}"?` });
  }
}

export const isSchemaObject = (value: unknown): value is JsonSchema => isPlainObject(value);

/** What a `#/…` reference points at. Nothing is ever fetched. */
export function resolveRef(root: JsonSchema, ref: string): Subschema | undefined {
  if (ref !== "#" && !ref.startsWith("#/")) return undefined;
  let target: unknown = root;
  for (const segment of ref.split("/").slice(1)) {
    const key = decodeURIComponent(segment).replaceAll("~1", "/").replaceAll("~0", "~");
    target = Object.hasOwn(Object(target), key) ? Object(target)[key] : undefined;
  }
  return typeof target === "boolean" || isSchemaObject(target) ? target : undefined;
}

/** A copy in which every reference has gone through `rewrite`. */
export function mapRefs(schema: JsonSchema, rewrite: (ref: string) => string): JsonSchema {
  return JSON.parse(JSON.stringify(schema), (key, value) =>
    key === "$ref" && typeof value === "string" ? rewrite(value) : value,
  );
}

/** The plain schemas that a value may follow, once references and unions are opened. */
export function alternativesOf(root: JsonSchema, schema: Subschema | undefined, seen = new Set()): JsonSchema[] {
  if (schema === undefined || schema === true) return [{}];
  if (schema === false || seen.has(schema)) return [];
  seen.add(schema);
  if (schema.properties) return [schema];
  if (schema.$ref !== undefined) return alternativesOf(root, resolveRef(root, schema.$ref), seen);
  const branches = schema.anyOf ?? schema.oneOf ?? (schema.allOf?.length === 1 ? schema.allOf : undefined);
  return branches ? branches.flatMap((branch) => alternativesOf(root, branch, seen)) : [schema];
}

export function typeOfValue(value: unknown): JsonType {
  if (value === null) return "null";
  if (Array.isArray(value)) return "array";
  if (typeof value === "number") return Number.isInteger(value) ? "integer" : "number";
  return typeof value === "string" ? "string" : typeof value === "boolean" ? "boolean" : "object";
}

export function choicesOf(schema: JsonSchema): unknown[] | undefined {
  return "const" in schema ? [schema.const] : schema.enum;
}

/** The types that a schema names or implies, or `undefined` if it allows any type. */
export function typesOf(schema: JsonSchema): JsonType[] | undefined {
  if (schema.type) return [schema.type].flat();
  const choices = choicesOf(schema);
  if (choices) return [...new Set(choices.map(typeOfValue))];
  return schema.properties ? ["object"] : schema.items ? ["array"] : undefined;
}

export function propertyOf({ properties }: JsonSchema, key: string): Subschema | undefined {
  return properties && Object.hasOwn(properties, key) ? properties[key] : undefined;
}

/** Whether a plain schema allows the value's type and, for a scalar, lists it among its choices. */
export function admits(schema: JsonSchema, value: unknown): boolean {
  const type = typeOfValue(value);
  const types = typesOf(schema);
  if (types && !types.includes(type) && !(type === "integer" && types.includes("number"))) return false;
  return type === "object" || type === "array" || (choicesOf(schema)?.includes(value) ?? true);
}

export function admitsNull(root: JsonSchema, schema: Subschema | undefined): boolean {
  return alternativesOf(root, schema).some((alternative) => admits(alternative, null));
}
