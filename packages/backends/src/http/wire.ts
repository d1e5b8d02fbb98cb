import { quoteInexactNumbers } from "./inexact-numbers.ts";

/** JSON from or for a provider. Servers bend their formats, so the readers below treat a mistyped field as absent. */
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
 * Parses JSON, or returns `undefined`. A number that JavaScript cannot hold is read as a string, so that a long id
 * keeps its digits when a tool's arguments arrive as an object.
 */
export function parseJson(text: string): unknown {
  // A failed parse costs as much as a hundred deltas, so text that cannot be JSON is not tried.
  if (!/^\s*(?:[{"\d-]|\[(?!DONE)|true|false|null)/.test(text)) return undefined;
  try {
    const value: unknown = JSON.parse(text);
    const { json, numbers } = quoteInexactNumbers(text);
    return numbers.length === 0 ? value : JSON.parse(json);
  } catch {
    return undefined;
  }
}

/** Parses one event of a stream. Most are deltas, so the search for long numbers is kept to those with a tool's input. */
export function parseEvent(text: string): unknown {
  if (!text.startsWith("{") || text.includes('arguments"') || text.includes('input"')) return parseJson(text);
  try {
    return JSON.parse(text);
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

/** Writes JSON with each lone surrogate replaced by U+FFFD, because providers reject half a character. */
export function serialize(body: Wire): string {
  const json = JSON.stringify(body);
  if (!json.includes("\\ud")) return json;
  return json.replace(/\\(?:\\|ud[89a-f][\da-f]{2})/g, (found) => (found === "\\\\" ? found : "\ufffd"));
}
