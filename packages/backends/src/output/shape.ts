import { isPlainObject } from "@troupe/core";
import type { JsonSchema } from "./json-schema.ts";

const scalars = ["string", "integer", "number", "boolean"] as const;
const fieldKeywords = new Set(["type", "description", "enum", "pattern", "format", "minimum", "maximum"]);

/** The JSON Schema of `{name: "string", "nickname?": "string", tags: ["string"]}`. Throws where it cannot be read. */
export function schemaOfShape(shape: unknown, path = "shape"): JsonSchema {
  const type = scalars.find((scalar) => scalar === shape);
  if (type) return { type };
  if (Array.isArray(shape) && shape.length === 1) return { type: "array", items: schemaOfShape(shape[0], `${path}.0`) };
  if (!isPlainObject(shape)) {
    const forms = `${scalars.join(", ")}, a list of one shape such as [string], or an object of fields`;
    throw new TypeError(`${path}: expected ${forms}, but got ${JSON.stringify(shape)}${hintFor(shape)}`);
  }
  if (isAnnotatedField(shape, path === "shape")) {
    const { type: base, ...annotations } = shape;
    return annotate(base === undefined ? {} : schemaOfShape(base, `${path}.type`), annotations);
  }
  const fields = Object.entries(shape).map(([key, field]) => ({
    name: key.replace(/\?$/, ""),
    optional: key.endsWith("?"),
    schema: schemaOfShape(field, `${path}.${key}`),
  }));
  return {
    type: "object",
    properties: Object.fromEntries(fields.map(({ name, schema }) => [name, schema])),
    required: fields.filter(({ optional }) => !optional).map(({ name }) => name),
    additionalProperties: false,
  };
}

function hintFor(shape: unknown): string {
  if (Array.isArray(shape) && shape.length > 1) return ". For a choice, write {enum: [a, b]}";
  if (String(shape).endsWith("?")) return ". For an optional field, put the ? after its name";
  return /^date/i.test(String(shape)) ? ". For a date, write {type: string, format: date-time}" : "";
}

/** Tells an annotated field, `{type: string, description: A name}`, from an object whose fields have such names. */
function isAnnotatedField(shape: Record<string, unknown>, isRoot: boolean): boolean {
  const { type, ...rest } = shape;
  if (!Object.keys(shape).every((key) => fieldKeywords.has(key))) return false;
  if (type === undefined) return Array.isArray(rest.enum) && !looksLikeShape(rest.enum);
  if (Object.keys(rest).length === 0) return !isRoot && !isPlainObject(type);
  return !Object.values(rest).every(looksLikeShape);
}

function looksLikeShape(value: unknown): boolean {
  if (Array.isArray(value)) return value.length === 1 && looksLikeShape(value[0]);
  return isPlainObject(value) || scalars.some((scalar) => scalar === value);
}

/** Adds annotations to a field. For a list, the description goes on the list and the constraints on its items. */
function annotate(schema: JsonSchema, annotations: Record<string, unknown>): JsonSchema {
  const { description, ...constraints } = annotations;
  if (!isPlainObject(schema.items)) return { ...schema, ...annotations };
  return Object.assign({ ...schema, items: annotate(schema.items, constraints) }, description ? { description } : {});
}
