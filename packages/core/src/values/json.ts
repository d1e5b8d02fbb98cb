import { TroupeError } from "./error.ts";

export type Json = string | number | boolean | null | Json[] | { [key: string]: Json | undefined };

/** A deep copy that refuses what `JSON.stringify` would silently mangle: maps, dates, functions, cycles. */
export function cloneJson<Value>(value: Value, name: string): Value {
  assertJson(value, name);
  return value === undefined ? value : JSON.parse(JSON.stringify(value));
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export const isJson = (value: unknown): boolean => faultIn(value, []) === undefined;

export function assertJson(value: unknown, name: string): void {
  const fault = faultIn(value, []);
  if (fault) throw new TypeError(`${name}${fault}`);
}

/** Describes the first part of a value that is not JSON. The path is built only after a fault, to keep valid values cheap. */
function faultIn(value: unknown, ancestors: unknown[]): string | undefined {
  if (value == null || typeof value === "string" || typeof value === "boolean" || Number.isFinite(value))
    return undefined;
  if (!Array.isArray(value) && !isPlainObject(value)) {
    const kind = typeof value === "number" ? value : `a ${Object(value).constructor?.name ?? typeof value}`;
    return ` must be plain JSON, but it is ${kind}`;
  }
  if (ancestors.includes(value)) return " must be plain JSON, but it contains itself";
  ancestors.push(value);
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    const fault = faultIn(Reflect.get(value, key), ancestors);
    if (fault) return `.${key}${fault}`;
  }
  ancestors.pop();
  return undefined;
}

/** Copies a caller's value, and throws `invalid_input` if the value is not plain JSON. */
export function parseJsonInput<Value>(value: Value, name: string): Value {
  try {
    return cloneJson(value, name);
  } catch (thrown) {
    throw TroupeError.from(thrown, "invalid_input", `Invalid ${name}`);
  }
}
