import type { StandardJSONSchemaV1, StandardSchemaV1 } from "@standard-schema/spec";
import { cloneJson, isPlainObject, messageOf, type OutputSpec } from "@troupe/core";
import { z } from "zod";
import { arkTypeOptions, assertUnmarked } from "./arktype-types.ts";
import { alternativesOf, type JsonSchema, keywordsSchema, mapRefs, resolveRef } from "./json-schema.ts";
import { schemaOfShape } from "./shape.ts";
import { assertJsonSide, showAsJson } from "./zod-types.ts";

type Validation = StandardSchemaV1.Result<unknown>;

/** A Standard Schema, a JSON Schema or a `{shape}`, read into one common form. */
export interface Described {
  /** Missing for a Standard Schema that cannot describe itself. */
  jsonSchema: JsonSchema | undefined;
  validate(value: unknown): Validation | Promise<Validation>;
}

/** What a schema is for. A parsed `output` must be JSON; a tool's `input` may be transformed into anything. */
export type SchemaUse = "output" | "input";

/** A JSON Schema needs one of these keywords. `$schema` alone is the stored form of a schema such as `z.unknown()`. */
const defining = ["type", "properties", "items", "anyOf", "oneOf", "allOf", "enum", "const", "$ref", "$schema"];
const target = "draft-2020-12";

/** The schema inside each result of `withJsonSchema`. */
const paired = new WeakMap<StandardSchemaV1, StandardSchemaV1>();

/** Reads any kind of schema. Throws an error that says what is wrong with it. */
export function readSpec(spec: unknown, use: SchemaUse): Described {
  if (isStandardSchema(spec)) {
    const written = paired.get(spec) ?? spec;
    if (written instanceof z.core.$ZodType) {
      assertJsonSide(written, "input", use);
      if (use === "output") assertJsonSide(written, "output", use);
    }
    const jsonSchema = describe(spec);
    if (jsonSchema && isArkType(spec)) assertUnmarked(jsonSchema);
    return { jsonSchema, validate: (value) => spec["~standard"].validate(value) };
  }
  if (!isPlainObject(spec)) throw new TypeError("expected a Standard Schema such as zod's, a JSON Schema, or {shape}");
  const fields = [spec, spec.shape, spec.properties].filter(isPlainObject).flatMap(Object.values);
  if (fields.some((field) => !isPlainObject(field) && isStandardSchema(field)))
    throw new TypeError("expected one schema, not an object of them. Wrap it, as in z.object({ … })");
  return fromJsonSchema(checked("shape" in spec ? readShape(spec) : cloneJson(spec, "the schema")));
}

function fromJsonSchema(jsonSchema: JsonSchema): Described {
  let validator: Promise<Described["validate"]> | undefined;
  return {
    jsonSchema,
    async validate(value) {
      validator ??= import("./json-schema-validator.ts").then(({ validatorOf }) => validatorOf(jsonSchema));
      return (await validator)(value);
    },
  };
}

/** Pairs a Standard Schema that cannot describe itself with the JSON Schema to show the model. */
export function withJsonSchema<Input, Output>(
  schema: StandardSchemaV1<Input, Output>,
  jsonSchema: Record<string, unknown>,
): StandardSchemaV1<Input, Output> & StandardJSONSchemaV1<Input, Output> {
  const given = () => checked(jsonSchema);
  const { version, vendor } = schema["~standard"];
  const validate = (value: unknown) => schema["~standard"].validate(value);
  const pair = { "~standard": { version, vendor, validate, jsonSchema: { input: given, output: given } } };
  paired.set(pair, schema);
  return pair;
}

export function specSchema(use: SchemaUse): z.ZodType<OutputSpec, OutputSpec> {
  return z.custom<OutputSpec>().superRefine((spec, context) => {
    try {
      readSpec(spec, use);
    } catch (thrown) {
      context.addIssue({ code: "custom", message: messageOf(thrown) });
    }
  });
}

function isStandardSchema(spec: unknown): spec is StandardSchemaV1 {
  return typeof Object(spec)["~standard"]?.validate === "function";
}

const isArkType = (spec: StandardSchemaV1) => spec["~standard"].vendor === "arktype";

function canDescribeItself(spec: object): spec is StandardJSONSchemaV1 {
  return typeof Object(spec)["~standard"].jsonSchema?.input === "function";
}

/** Reads descriptions through each schema, because before zod 4.2 every copy of zod had a registry of its own. */
const metadata = Object.assign(z.registry<z.core.GlobalMeta>(), {
  get: (schema: z.core.$ZodType) => (schema instanceof z.ZodType ? schema.meta() : z.globalRegistry.get(schema)),
});

/** The JSON Schema of a schema's input, since the model writes the value before defaults and transforms apply. */
function describe(spec: StandardSchemaV1): JsonSchema | undefined {
  try {
    if (spec instanceof z.core.$ZodType) return describeZod(spec);
    if (!canDescribeItself(spec)) return undefined;
    const options = isArkType(spec) ? { target, libraryOptions: arkTypeOptions } : { target };
    return { ...spec["~standard"].jsonSchema.input(options) };
  } catch (thrown) {
    const advice = "Use JSON's own types (a date is a string), or pair it with one by withJsonSchema";
    throw new TypeError(`it has no JSON Schema (${messageOf(thrown)}). ${advice}`);
  }
}

function describeZod(spec: z.core.$ZodType): JsonSchema {
  const libraryOptions = { unrepresentable: "any", override: showAsJson } as const;
  if (canDescribeItself(spec)) return { ...spec["~standard"].jsonSchema.input({ target, libraryOptions }) };
  // Schemas of zod/mini have no converter of their own, so zod's is called.
  return JSON.parse(JSON.stringify(z.toJSONSchema(spec, { target, io: "input", metadata, ...libraryOptions })));
}

function readShape({ shape, ...others }: Record<string, unknown>): JsonSchema {
  const [stray] = Object.keys(others);
  if (stray !== undefined)
    throw new TypeError(`"${stray}" cannot stand beside shape. If it is a field, move it inside`);
  return schemaOfShape(cloneJson(shape, "shape"));
}

function checked(schema: JsonSchema): JsonSchema {
  if (!defining.some((keyword) => keyword in schema)) {
    throw new TypeError("a JSON Schema needs a type. To list fields, write {shape: {name: string}}");
  }
  if (/^json_(schema|object)$/.test(String(schema.type))) {
    throw new TypeError('this is a provider\'s format. Give the schema inside it, or {type: "object"} for any object');
  }
  const { error } = keywordsSchema.safeParse(schema);
  if (error) throw new TypeError(error.issues.map(({ path, message }) => `${path.join(".")}: ${message}`).join("; "));
  const copy = mapRefs(schema, (ref) => {
    if (resolveRef(schema, ref) !== undefined) return ref;
    throw new TypeError(`the reference "${ref}" leads nowhere. Point it into this schema, as in "#/$defs/name"`);
  });
  if (alternativesOf(copy, copy).length === 0) throw new TypeError("it allows no value at all");
  return copy;
}
