import { z } from "zod";
import { type ErrorCode, TroupeError } from "./error.ts";
import { counterpartOf } from "./foreign-keys.ts";
import { isPlainObject } from "./json.ts";
import { listNames } from "./name.ts";
import { nearest } from "./spelling.ts";

/** Validates a value from outside, and throws one error that lists all of its problems. */
export function parseInput<Value>(
  schema: z.ZodType<Value>,
  value: unknown,
  name: string,
  code: ErrorCode = "invalid_input",
): Value {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  // Custom messages slow parsing down, so they are applied in a second pass, and only to an invalid value.
  const { issues } = schema.safeParse(value, { error: wording }).error ?? result.error;
  const problems = issues.map(({ path, message }) =>
    path.length === 0 ? message : `${path.map(String).join(".")}: ${message}`,
  );
  throw new TroupeError(code, `Invalid ${name}: ${problems.join("; ")}`);
}

/** Names a value's type for an error message, without revealing its content. */
export function describeValue(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  if (value instanceof Promise) return "a promise. Await it first";
  if (Array.isArray(value)) return "an array";
  const isInstance = typeof value === "object" && !isPlainObject(value);
  return withArticle(isInstance ? value.constructor?.name || "object" : typeof value);
}

const withArticle = (noun: string) => `${/^[aeiou]/i.test(noun) ? "an" : "a"} ${noun}`;

/** Clearer messages for unknown keys and wrong types. A message that the schema sets itself takes precedence. */
const wording: z.core.$ZodErrorMap = (issue) => {
  const known = issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape) : [];
  if (issue.code === "unrecognized_keys") {
    const shown = issue.keys.slice(0, 10).map((key) => ({ key, guess: guessAt(key, known) }));
    const problems = shown.map(({ key, guess }) => `unknown key "${key}"${guess ? `. ${guess}` : ""}`).join("; ");
    return shown.every(({ guess }) => guess) ? problems : `${problems} (the keys are: ${listNames(known)})`;
  }
  // For a number that is invalid, such as NaN or a fraction, zod's own message is more precise.
  if (issue.code !== "invalid_type" || (typeof issue.input === "number" && /^(number|int)$/.test(issue.expected)))
    return undefined;
  const keys = known.length > 0 ? ` { ${known.join(", ")} }` : "";
  return `expected ${withArticle(issue.expected)}${keys}, got ${describeValue(issue.input)}`;
};

function guessAt(key: string, known: string[]): string | undefined {
  const spelling = nearest(key, known);
  return counterpartOf(key, known) ?? (spelling && `Did you mean "${spelling}"?`);
}
