export type Json = string | number | boolean | null | Json[] | { [key: string]: Json | undefined };

/** A deep copy that refuses what `JSON.stringify` would silently mangle: maps, dates, functions, cycles. */
export function cloneJson<Value>(value: Value, name: string): Value {
  assertJson(value, name, new Set());
  return value === undefined ? value : JSON.parse(JSON.stringify(value));
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function assertJson(value: unknown, path: string, ancestors: Set<unknown>): void {
  if (value === undefined || value === null || typeof value === "string" || typeof value === "boolean") return;
  if (Number.isFinite(value)) return;
  if (!Array.isArray(value) && !isPlainObject(value)) {
    const kind = typeof value === "number" ? value : `a ${Object(value).constructor?.name ?? typeof value}`;
    throw new TypeError(`${path} must be plain JSON, but it is ${kind}`);
  }
  if (ancestors.has(value)) throw new TypeError(`${path} must be plain JSON, but it contains itself`);
  ancestors.add(value);
  for (const [key, child] of Object.entries(value)) assertJson(child, `${path}.${key}`, ancestors);
  ancestors.delete(value);
}
