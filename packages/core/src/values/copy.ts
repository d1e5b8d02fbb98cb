import { TroupeError } from "./error.ts";
import { isPlainObject } from "./json.ts";

const maxDepth = 64;

/**
 * A value for users' code to do with as it likes, without changing what the engine keeps. Unlike `structuredClone`
 * it never throws: what a schema or a tool may have put there (a class's instance, a cycle) is shared, not copied.
 */
export function copyOf<Value>(value: Value): Value {
  // It has the same shape, which the types cannot see.
  return copy(value, []) as Value;
}

function copy(value: unknown, ancestors: unknown[]): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (!Array.isArray(value) && !isPlainObject(value))
    return value instanceof TroupeError ? value.with({ partial: copyOf(value.partial) }) : value;
  if (ancestors.length >= maxDepth || ancestors.includes(value)) return value;
  ancestors.push(value);
  const result = Array.isArray(value) ? value.map((item) => copy(item, ancestors)) : copyFields(value, ancestors);
  ancestors.pop();
  return result;
}

function copyFields(object: Record<string, unknown>, ancestors: unknown[]): Record<string, unknown> {
  const result = { ...object };
  for (const key in result) if (typeof result[key] === "object") result[key] = copy(result[key], ancestors);
  return result;
}
