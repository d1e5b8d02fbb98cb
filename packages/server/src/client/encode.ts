import type { StandardJSONSchemaV1, StandardSchemaV1 } from "@standard-schema/spec";
import { messageOf, TroupeError } from "@troupe/core/error";
import { describeFlaggedPattern } from "@troupe/core/flagged-pattern";
import { isStandardSchema } from "@troupe/core/revalidate";

/** Serialises a body, with bytes as base64 and schemas as JSON Schema. Throws on values that JSON would lose. */
export function encode(body: unknown): string {
  try {
    return JSON.stringify(body, function (this: Record<string, unknown>, key) {
      return encodable(this[key], key);
    });
  } catch (thrown) {
    throw TroupeError.from(thrown, "invalid_input", "This cannot be sent to a server");
  }
}

/** Builds a query string. Types are checked here, because the server could not tell `null` from the text "null". */
export function encodeQuery(query: object): string {
  const parameters = new URLSearchParams();
  for (const [key, value] of Object.entries(query)) {
    if (value === undefined) continue;
    const expected = key === "limit" ? "number" : "string";
    if (typeof value !== expected)
      throw new TroupeError("invalid_input", `Invalid options: ${key}: expected a ${expected}`);
    parameters.set(key, String(value));
  }
  return String(parameters);
}

function encodable(value: unknown, key: string): unknown {
  if (value == null || typeof value === "string" || typeof value === "boolean" || Number.isFinite(value)) return value;
  if (value instanceof Uint8Array && key === "data") return base64Of(value);
  if (isStandardSchema(value)) return jsonSchemaOf(value);
  const prototype = Object.getPrototypeOf(value);
  if (Array.isArray(value) || (typeof value === "object" && (!prototype || !Object.getPrototypeOf(prototype)))) {
    return value;
  }
  const kind = typeof value === "number" ? value : `a ${Object(value).constructor?.name ?? typeof value}`;
  throw new TypeError(`${key || "the value"} is ${kind}. Give plain JSON; code belongs in the server's config.`);
}

/** Converts the schema's input type, because the model writes the value before defaults and transforms apply. */
function jsonSchemaOf({ "~standard": standard }: StandardSchemaV1): unknown {
  try {
    const { jsonSchema: converter }: StandardSchemaV1.Props & Partial<StandardJSONSchemaV1.Props> = standard;
    if (!converter) throw new TypeError("it cannot describe itself");
    const libraryOptions = standard.vendor === "zod" ? { override: describeFlaggedPattern } : undefined;
    return { ...converter.input({ target: "draft-2020-12", libraryOptions }) };
  } catch (thrown) {
    throw new TypeError(`the output has no JSON Schema (${messageOf(thrown)}). Give a JSON Schema in its place.`);
  }
}

function base64Of(bytes: Uint8Array): string {
  const pieces: string[] = [];
  for (let at = 0; at < bytes.length; at += 8192) pieces.push(String.fromCharCode(...bytes.subarray(at, at + 8192)));
  return btoa(pieces.join(""));
}

/** Turns the JSON `error` of an outcome or event back into a `TroupeError`. A turn's `error` code is left alone. */
export function reviveError<Value>(value: Value): Value {
  const { error } = Object(value);
  return typeof error === "object" && error !== null ? { ...value, error: TroupeError.fromJSON(error) } : value;
}
