import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { advice, isPlainObject } from "@troupe/core";
import { z } from "zod";
import { quote } from "../problems.ts";
import type { Entry } from "./entry.ts";

export const referenceSchema = z.strictObject({
  module: z.string().min(1).describe("A TypeScript or JavaScript file, relative to this one, or a package."),
  export: z.string().min(1).optional().describe("Default: the default export."),
});

type ModuleReference = z.infer<typeof referenceSchema>;

export function isReference({ value, isImported }: Entry): boolean {
  if (!isPlainObject(value) || isImported || typeof value.module !== "string") return false;
  return Object.values(value).every((child) => typeof child !== "object" || child === null);
}

/** Replaces a `{module, export}` with what it names, or reports why not. */
export async function importReference(entry: Entry, reference: ModuleReference): Promise<void> {
  const { module, export: name = "default" } = reference;
  const folder = entry.source?.folder ?? resolve();
  const file = resolve(folder, module.replaceAll("\\", "/"));
  const { importModule, failureOf } = await import("../files/import-code.ts");
  let exports: Record<string, unknown>;
  try {
    const isFile = /\.[cm]?[jt]s$/.test(file) && existsSync(file);
    exports = await importModule(isFile ? file : module, pathToFileURL(join(folder, "config")).href);
  } catch (thrown) {
    const failure = failureOf(thrown);
    const isMissing = failure.startsWith(`Cannot find module '${module}'`);
    if (isMissing) entry.at("module").report(`there is no ${quote(module)} in ${folder}`);
    else entry.at("module").report(`${quote(module)} failed to load: ${failure}`);
    entry.faulty = true;
    return;
  }
  if (Object.hasOwn(exports, name) && exports[name] !== undefined) entry.becomeImport(exports[name]);
  else entry.report(`${quote(module)} has no export ${quote(name)}. ${advice(name, Object.keys(exports))}`);
}
