import { advice, listNames } from "@troupe/core";
import { z } from "zod";
import { quote } from "../problems.ts";
import type { Entry } from "../reading/entry.ts";
import { kindOf } from "../reading/explain.ts";
import { importIfReference, read } from "../reading/read.ts";

const textSchema = z.string().trim();

const isZodObjectOrAbsent = (schema: unknown) => schema === undefined || Object(schema).def?.type === "object";

/** Reads a strategy or a backend: a built-in name in any letter case, or the user's own, inline or from a module. */
export async function readChoice<Choice>(
  entry: Entry,
  kind: "strategy" | "backend",
  builtIn: ReadonlyMap<string, Choice>,
  isCustom: (value: unknown) => value is Choice,
): Promise<Choice | undefined> {
  await importIfReference(entry);
  const { value } = entry;
  if (isCustom(value)) {
    const faulty = ["options", "memberKeys"].find((key) => !isZodObjectOrAbsent(Object(value)[key]));
    if (faulty === undefined) return value;
    return entry.report(`its ${faulty} must be a z.object of zod 4. With zod 3.25 installed, import z from "zod/v4"`);
  }
  if (typeof value !== "string") {
    const maker = kind === "strategy" ? "defineStrategy" : "defineBackend";
    const expected = entry.isImported
      ? `an export made by ${maker}`
      : `one of ${listNames(builtIn.keys())}, or { module } or an object made by ${maker}`;
    return entry.reportIfFirst(`expected ${expected}, got ${kindOf(value)}`);
  }
  const name = (await read(entry, textSchema)) ?? "";
  const choice = builtIn.get(name.toLowerCase());
  return choice ?? entry.reportIfFirst(`unknown ${kind} ${quote(name)}. ${advice(name, [...builtIn.keys()])}`);
}
