import { quoteInexactNumbers } from "./inexact-numbers.ts";

/** An object from or for a provider. Servers bend their formats, so a field of the wrong type reads as absent. */
export type Wire = Readonly<Record<string, unknown>>;

const nothing: Wire = Object.freeze({});

export const isWire = (value: unknown): value is Wire =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export const objectIn = (value: unknown): Wire => (isWire(value) ? value : nothing);

export const objectsIn = (value: unknown): Wire[] => (Array.isArray(value) ? value.filter(isWire) : []);

export const textIn = (value: unknown): string => (typeof value === "string" ? value : "");

export const numberIn = (value: unknown): number | undefined => (typeof value === "number" ? value : undefined);

export const countIn = (value: unknown): number => (typeof value === "number" && value > 0 ? value : 0);

/**
 * `undefined` if the text is not JSON. A number that JavaScript cannot hold is read as a string, so that a long id keeps
 * its digits where a tool's arguments travel as an object.
 */
export function parseJson(text: string): unknown {
  try {
    const value: unknown = JSON.parse(text);
    const { json, numbers } = quoteInexactNumbers(text);
    return numbers.length === 0 ? value : JSON.parse(json);
  } catch {
    return undefined;
  }
}

/** `base` with `changes` on top: objects merge, `null` removes a key, and anything else replaces. */
export function merged(base: Wire, changes: Wire): Wire {
  const result = new Map(Object.entries(base));
  for (const [key, value] of Object.entries(changes)) {
    const old = result.get(key);
    if (value === null) result.delete(key);
    else result.set(key, isWire(old) && isWire(value) ? merged(old, value) : value);
  }
  return Object.fromEntries(result);
}

/** Providers reject half a character, and `JSON.stringify` writes a surrogate as an escape only when it is alone. */
export function serialize(body: Wire): string {
  const json = JSON.stringify(body);
  if (!json.includes("\\ud")) return json;
  return json.replace(/\\(?:\\|ud[89a-f][\da-f]{2})/g, (found) => (found === "\\\\" ? found : "\ufffd"));
}
