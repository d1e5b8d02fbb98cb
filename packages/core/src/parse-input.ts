import type { z } from "zod";
import { type ErrorCode, TroupeError } from "./error.ts";

/** Checks a value that comes from outside, and reports everything that is wrong with it at once. */
export function parseInput<Value>(
  schema: z.ZodType<Value>,
  value: unknown,
  name: string,
  code: ErrorCode = "invalid_input",
): Value {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) =>
    path.length === 0 ? message : `${path.map(String).join(".")}: ${message}`,
  );
  throw new TroupeError(code, `Invalid ${name}: ${problems.join("; ")}`);
}
