import { isPlainObject } from "@troupe/core";
import { linearForm } from "./linear-form.ts";
import { isLinear } from "./pattern.ts";
import { refused, type Schema, schemasApplied } from "./schema-walk.ts";

const maxChars = 200_000;
const maxPatternChars = 10_000;

/** Keywords that change what a `$ref` resolves to, which `schemasApplied` could not follow. */
const rebasing = /^(\$?id|\$anchor|\$dynamic\w+|\$recursive\w+|__absolute\w+)$/;

/**
 * Rejects a caller's output schema if validating an answer could take unbounded time. The engine checks everything else
 * about the schema. Returns a copy in which each pattern is replaced by a form that does not backtrack.
 */
export function admitOutput(given: Schema): Schema {
  if (JSON.stringify(given).length > maxChars) throw refused(`it has over ${maxChars} characters. Shorten it.`);
  const output = structuredClone(given);
  const objects = objectsIn(output);
  const hasRefs = objects.some((object) => "$ref" in object || "$recursiveRef" in object);
  for (const object of hasRefs ? objects : []) {
    const mayName = (key: string) => object === output && (key === "$id" || key === "id");
    const key = Object.keys(object).find((key) => rebasing.test(key) && !isPlainObject(object[key]) && !mayName(key));
    if (key) throw refused(`it has both references and ${key}. Refer by path alone, as in "#/$defs/name".`);
  }
  // In the `shape` shorthand, any object may hold a field's rules, and "pattern" may be just a field's name.
  const isShape = "shape" in output;
  const schemas = isShape ? objects : schemasApplied(output);
  // "url" is not a standard JSON Schema format, and the validator's regular expression for it backtracks.
  if (schemas.some(({ format }) => [format].flat(Infinity).includes("url")))
    throw refused('the format "url" is not checked. Use "uri".');
  if (!isShape && schemas.some(({ pattern }) => pattern !== undefined && typeof pattern !== "string"))
    throw refused("a pattern is not a string.");
  linearizePatterns(schemas);
  return output;
}

function objectsIn(value: unknown): Schema[] {
  if (typeof value !== "object" || value === null) return [];
  return [...(isPlainObject(value) ? [value] : []), ...Object.values(value).flatMap(objectsIn)];
}

function linearizePatterns(schemas: Schema[]): void {
  const ofKeys = new Set(schemas.flatMap(({ patternProperties }) => Object.keys(Object(patternProperties))));
  const ofValues = new Set(schemas.flatMap(({ pattern }) => (typeof pattern === "string" ? pattern : [])));
  if ([...ofKeys, ...ofValues].join("").length > maxPatternChars)
    throw refused(`its patterns have over ${maxPatternChars} characters.`);
  for (const pattern of ofKeys) if (!isLinear(pattern)) refusePattern(pattern);
  const forms = new Map([...ofValues].map((pattern) => [pattern, linearForm(pattern) ?? refusePattern(pattern)]));
  for (const schema of schemas) if (typeof schema.pattern === "string") schema.pattern = forms.get(schema.pattern);
}

function refusePattern(pattern: string): never {
  const rule = "Begin it with ^, use no backreference, and let the next character decide where each repeat ends";
  throw refused(
    `the pattern ${JSON.stringify(pattern.slice(0, 100))} is invalid or could backtrack. ${rule}, or set the server's trustSchemas (--trust-schemas).`,
  );
}
