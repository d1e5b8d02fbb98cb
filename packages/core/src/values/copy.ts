import { TroupeError } from "./error.ts";
import { isPlainObject } from "./json.ts";

const maxDepth = 64;

/**
 * A deep copy to give to users' code, so that the code cannot change the engine's data. Unlike `structuredClone`, this
 * never throws: class instances and cycles, which a schema or a tool may have produced, are shared and not copied.
 */
export function copyOf<Value>(value: Value): Value {
  // The copy has the same shape as the value, which TypeScript cannot infer.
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
