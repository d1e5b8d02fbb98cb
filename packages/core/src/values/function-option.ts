import { z } from "zod";

/** The schema of an option that is a function. A JSON or YAML config gives `{module, export}` instead. */
export function functionOption<Fn extends (...args: never[]) => unknown>(): z.ZodType<Fn, Fn> {
  return z.custom<Fn>((value) => typeof value === "function", "expected a function").meta({ code: "function" });
}
