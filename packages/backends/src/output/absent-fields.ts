import { isPlainObject } from "@troupe/core";
import { admits, admitsNull, alternativesOf, type JsonSchema, propertyOf, type Subschema } from "./json-schema.ts";

/** How far down to look when telling a union's branches apart. Without a bound, a recursive union costs 2^depth. */
const lookahead = 5;

/** Whether `null` under this key is a strict model's way to leave an optional field out. */
export function nullMeansAbsent(root: JsonSchema, object: JsonSchema, key: string): boolean {
  const field = propertyOf(object, key);
  return field !== undefined && !object.required?.includes(key) && !admitsNull(root, field);
}

export function itemsOf({ items }: JsonSchema): Subschema | undefined {
  return Array.isArray(items) ? undefined : items;
}

/** Removes the nulls that a strict model wrote for optional fields, which its strict schema had made nullable. */
export function withoutAbsentFields(root: JsonSchema, schema: Subschema | undefined, value: unknown): unknown {
  if (schema === undefined || typeof value !== "object" || value === null) return value;
  const branch = branchFor(root, schema, value);
  if (!branch) return value;
  if (Array.isArray(value)) return value.map((item) => withoutAbsentFields(root, itemsOf(branch), item));
  const fields = Object.entries(value)
    .filter(([key, field]) => field !== null || !nullMeansAbsent(root, branch, key))
    .map(([key, field]) => [key, withoutAbsentFields(root, propertyOf(branch, key), field)]);
  return Object.fromEntries(fields);
}

function branchFor(root: JsonSchema, schema: Subschema, value: object): JsonSchema | undefined {
  const branches = alternativesOf(root, schema).filter((branch) => admits(branch, value));
  if (branches.length <= 1) return branches[0];
  return branches.find((branch) => fits(root, branch, value, lookahead));
}

function fits(root: JsonSchema, schema: Subschema | undefined, value: unknown, depth: number): boolean {
  if (schema === undefined || depth === 0) return true;
  return alternativesOf(root, schema).some((branch) => {
    if (!admits(branch, value)) return false;
    if (Array.isArray(value)) return value.every((item) => fits(root, itemsOf(branch), item, depth - 1));
    if (!isPlainObject(value)) return true;
    if (branch.required?.some((key) => !Object.hasOwn(value, key))) return false;
    const others = branch.additionalProperties ?? branch.properties === undefined;
    return Object.entries(value).every(
      ([key, field]) =>
        (field === null && nullMeansAbsent(root, branch, key)) ||
        fits(root, propertyOf(branch, key) ?? others, field, depth - 1),
    );
  });
}
