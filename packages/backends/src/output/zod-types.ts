import { describeFlaggedPattern } from "@troupe/core/flagged-pattern";
import { z } from "zod";
import type { SchemaUse } from "./read-spec.ts";

type ZodSchema = z.core.$ZodType;

type Side = "input" | "output";

type Part = readonly [schema: ZodSchema | null | undefined, key?: string];

/** The zod types whose values JSON lacks, each with what to write in its place. */
const substitutes = new Map([
  ["date", "z.iso.datetime()"],
  ["bigint", "z.int(), or z.string() for more digits"],
  ["map", "z.record()"],
  ["set", "z.array()"],
  ["file", "z.base64() or z.url()"],
  ["symbol", "z.string()"],
  ["function", "z.enum() of names"],
  ["nan", "z.null()"],
  ["undefined", ".optional(), or leave it out"],
  ["void", ".optional(), or leave it out"],
]);

/** How a model writes the types that zod can coerce from JSON. */
const spellings = new Map<string, z.core.JSONSchema.BaseSchema>([
  ["date", { type: "string", format: "date-time" }],
  ["bigint", { type: "string", pattern: "^-?[0-9]+$" }],
]);

/** Throws at the first part of the schema's input or output that JSON cannot carry, with its path and a substitute. */
export function assertJsonSide(root: ZodSchema, side: Side, use: SchemaUse): void {
  for (const [schema, path] of descend(root, (parent) => partsOn(side, parent))) {
    const foreign = foreignType(schema);
    if (!foreign || (side === "input" && coerces(schema))) continue;
    const subject = path.length === 0 ? "it" : path.join(".");
    const { name, substitute } = foreign;
    if (side === "output") {
      const advice = `Use ${substitute}, and convert it after the reply`;
      throw new TypeError(`${subject} becomes ${name}, but a reply is plain JSON. ${advice}`);
    }
    const { type } = schema._zod.def;
    const advice = use === "input" && spellings.has(type) ? `z.coerce.${type}()` : substitute;
    throw new TypeError(`${subject} is ${name}, which a model cannot write in JSON. Use ${advice}`);
  }
}

/** An `override` for zod's converter, which shows a type that JSON lacks as `{}` and drops a pattern's flags. */
export function showAsJson(node: { zodSchema: ZodSchema; jsonSchema: z.core.JSONSchema.BaseSchema }): void {
  const { zodSchema, jsonSchema } = node;
  const spelling = spellings.get(zodSchema._zod.def.type);
  if (spelling && !jsonSchema.type) Object.assign(jsonSchema, { ...spelling, ...jsonSchema });
  describeFlaggedPattern(node);
  if (!(zodSchema instanceof z.core.$ZodUnion)) return;
  const { options } = zodSchema._zod.def;
  const open = openBranches(options);
  for (const keyword of ["anyOf", "oneOf"] as const) {
    const branches = jsonSchema[keyword];
    if (branches?.length !== options.length) continue;
    jsonSchema[keyword] = branches.filter((_, at) => open.some((option) => option === options[at]));
  }
}

function foreignType(schema: ZodSchema): { name: string; substitute: string } | undefined {
  const { def, bag } = schema._zod;
  const substitute = substitutes.get(def.type);
  if (substitute) return { name: `z.${def.type}()`, substitute };
  const { Class } = bag;
  if (def.type === "custom" && typeof Class === "function" && !/^(Object|Array)$/.test(Class.name)) {
    return { name: `z.instanceof(${Class.name})`, substitute: "z.string() or z.object()" };
  }
  const literals = schema instanceof z.core.$ZodLiteral ? schema._zod.def.values : [];
  if (literals.some((value) => typeof value === "bigint") || (literals.length === 1 && literals[0] === undefined)) {
    return { name: "a literal bigint or undefined", substitute: "a string, a number or null" };
  }
  if (schema instanceof z.core.$ZodObject && Object.getOwnPropertySymbols(schema._zod.def.shape).length > 0) {
    return { name: "an object with a symbol for a key", substitute: "strings as keys" };
  }
  return undefined;
}

const coerces = ({ _zod: { def } }: ZodSchema) => "coerce" in def && def.coerce === true;

/** A union's branches that JSON can carry. If only null is left, all branches are returned, so the union is refused. */
function openBranches(options: readonly ZodSchema[]): readonly ZodSchema[] {
  const open = options.filter(
    (option) => !(option instanceof z.core.$ZodType) || coerces(option) || !foreignType(option),
  );
  return open.some((option) => !(option instanceof z.core.$ZodNull)) ? open : options;
}

function partsOn(side: Side, schema: ZodSchema): Part[] {
  if (schema instanceof z.core.$ZodUnion) return openBranches(schema._zod.def.options).map((option) => [option]);
  if (!(schema instanceof z.core.$ZodPipe)) return partsOf(schema);
  const { def } = schema._zod;
  if (side === "output") return [[def.out]];
  // The second schema of a pipe also gets the model's JSON, unless the first one converts the value.
  return def.transform || mayConvert(def.in) ? [[def.in]] : [[def.in], [def.out]];
}

function mayConvert(root: ZodSchema): boolean {
  return [...descend(root, partsOf)].some(
    ([schema]) => coerces(schema) || schema._zod.def.type === "transform" || Reflect.get(schema._zod.def, "transform"),
  );
}

function partsOf(schema: ZodSchema): Part[] {
  // The cast is zod's documented way to switch on `def.type`.
  const { def } = (schema as z.core.$ZodTypes)._zod;
  switch (def.type) {
    case "object":
      return [...Object.entries(def.shape).map(([key, field]): Part => [field, key]), [def.catchall, "*"]];
    case "tuple":
      return [...def.items.map((item, at): Part => [item, String(at)]), [def.rest, "*"]];
    case "array":
      return [[def.element, "*"]];
    case "record":
      return [def.keyType, def.valueType].map((part) => [part, "*"]);
    case "union":
      return def.options.map((option) => [option]);
    case "intersection":
      return [[def.left], [def.right]];
    case "pipe":
      return [[def.in], [def.out]];
    default:
      if (schema instanceof z.core.$ZodLazy) return [[schema._zod.innerType]];
      return "innerType" in def ? [[def.innerType]] : [];
  }
}

function* descend(
  schema: ZodSchema,
  parts: (parent: ZodSchema) => Part[],
  path: string[] = [],
  seen = new Set<ZodSchema>(),
): Iterable<[schema: ZodSchema, path: string[]]> {
  if (seen.has(schema)) return;
  seen.add(schema);
  yield [schema, path];
  for (const [part, key] of parts(schema)) {
    if (!part) continue;
    const place = key === undefined ? path : [...path, key];
    if (!(part instanceof z.core.$ZodType)) {
      const subject = place.join(".") || "a part";
      throw new TypeError(`${subject} is no zod schema. Write one, as in z.string() or z.object({ … })`);
    }
    yield* descend(part, parts, place, seen);
  }
}
