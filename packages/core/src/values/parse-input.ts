import { z } from "zod";
import { type ErrorCode, TroupeError } from "./error.ts";
import { counterpartOf } from "./foreign-keys.ts";
import { isPlainObject } from "./json.ts";
import { listNames } from "./name.ts";
import { nearest } from "./spelling.ts";

/** Checks a value that comes from outside, and reports everything that is wrong with it at once. */
export function parseInput<Value>(
  schema: z.ZodType<Value>,
  value: unknown,
  name: string,
  code: ErrorCode = "invalid_input",
): Value {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  // Only a value that has failed pays for the wording.
  const { issues } = schema.safeParse(value, { error: wording }).error ?? result.error;
  const problems = issues.map(({ path, message }) =>
    path.length === 0 ? message : `${path.map(String).join(".")}: ${message}`,
  );
  throw new TroupeError(code, `Invalid ${name}: ${problems.join("; ")}`);
}

/** What a value is, without showing it. */
export function describeValue(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  if (value instanceof Promise) return "a promise. Await it first";
  if (Array.isArray(value)) return "an array";
  const isInstance = typeof value === "object" && !isPlainObject(value);
  return withArticle(isInstance ? value.constructor?.name || "object" : typeof value);
}

const withArticle = (noun: string) => `${/^[aeiou]/i.test(noun) ? "an" : "a"} ${noun}`;

/** A schema's own message wins over these. */
const wording: z.core.$ZodErrorMap = (issue) => {
  const known = issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape) : [];
  if (issue.code === "unrecognized_keys") {
    const shown = issue.keys.slice(0, 10).map((key) => ({ key, guess: guessAt(key, known) }));
    const problems = shown.map(({ key, guess }) => `unknown key "${key}"${guess ? `. ${guess}` : ""}`).join("; ");
    return shown.every(({ guess }) => guess) ? problems : `${problems} (the keys are: ${listNames(known)})`;
  }
  // Where the kinds agree, as with NaN or a fraction, zod's own words say more.
  if (issue.code !== "invalid_type" || (typeof issue.input === "number" && /^(number|int)$/.test(issue.expected)))
    return undefined;
  const keys = known.length > 0 ? ` { ${known.join(", ")} }` : "";
  return `expected ${withArticle(issue.expected)}${keys}, got ${describeValue(issue.input)}`;
};

function guessAt(key: string, known: string[]): string | undefined {
  const spelling = nearest(key, known);
  return counterpartOf(key, known) ?? (spelling && `Did you mean "${spelling}"?`);
}
