import { isPlainObject } from "@troupe/core";
import { isLinear } from "./pattern.ts";
import { refused, type Schema, schemasApplied } from "./schema-walk.ts";

const maxChars = 200_000;
const maxPatternChars = 10_000;

/** These move what a reference points at. */
const rebasing = /^(\$?id|\$anchor|\$dynamic\w+|\$recursive\w+|__absolute\w+)$/;

/** Refuses a caller's schema that would take unbounded time to check an answer against. The engine judges the rest. */
export function checkOutput(output: Schema): void {
  if (JSON.stringify(output).length > maxChars) throw refused(`it has over ${maxChars} characters. Shorten it.`);
  const objects = objectsIn(output);
  const hasRefs = objects.some((object) => "$ref" in object || "$recursiveRef" in object);
  for (const object of hasRefs ? objects : []) {
    const mayName = (key: string) => object === output && (key === "$id" || key === "id");
    const key = Object.keys(object).find((key) => rebasing.test(key) && !isPlainObject(object[key]) && !mayName(key));
    if (key) throw refused(`it has both references and ${key}. Refer by path alone, as in "#/$defs/name".`);
  }
  // In a shape any object may be a field's rules, and a field may itself be called pattern.
  const asRules = ({ pattern, format }: Schema) => ({
    pattern: typeof pattern === "string" ? pattern : undefined,
    format,
  });
  checkTextRules("shape" in output ? objects.map(asRules) : schemasApplied(output));
}

function objectsIn(value: unknown): Schema[] {
  if (typeof value !== "object" || value === null) return [];
  return [...(isPlainObject(value) ? [value] : []), ...Object.values(value).flatMap(objectsIn)];
}

function checkTextRules(schemas: Schema[]): void {
  // Not a format of JSON Schema's, and the validator's pattern for it backtracks.
  if (schemas.some(({ format }) => [format].flat(Infinity).includes("url")))
    throw refused('the format "url" is not checked. Use "uri".');
  const patterns = new Set<string>();
  for (const { pattern, patternProperties } of schemas) {
    if (typeof pattern === "string") patterns.add(pattern);
    else if (pattern !== undefined) throw refused("a pattern is not a string.");
    for (const key of Object.keys(Object(patternProperties))) patterns.add(key);
  }
  if ([...patterns].join("").length > maxPatternChars)
    throw refused(`its patterns have over ${maxPatternChars} characters.`);
  for (const pattern of patterns) {
    if (isLinear(pattern)) continue;
    const rule =
      "Begin it with ^, use no lookaround or backreference, and let the next character decide where each repeat ends";
    throw refused(
      `the pattern ${JSON.stringify(pattern.slice(0, 100))} is invalid or could backtrack. ${rule}, or set the server's trustSchemas.`,
    );
  }
}
