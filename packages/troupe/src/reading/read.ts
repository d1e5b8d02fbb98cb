import { join, resolve } from "node:path";
import { isAiSdkObject, isAiSdkTool } from "@troupe/backends";
import { isPlainObject, messageOf } from "@troupe/core";
import type { z } from "zod";
import { maxDepth } from "../files/data-builder.ts";
import { heapCosts } from "../files/heap-allowance.ts";
import { configError } from "../problems.ts";
import { acceptedBy, type Form, likeliestObject, otherKeysOf, type Schema, takes } from "./alternatives.ts";
import { coerced } from "./coerce.ts";
import type { Entry } from "./entry.ts";
import { reportIssues, wording } from "./explain.ts";
import { importReference, isReference, referenceSchema } from "./import-reference.ts";
import { checkKeys } from "./keys.ts";
import { expandVariables } from "./variables.ts";

/** Collects unset variables that should hold a secret. Where no such set is passed, an unset variable is a problem. */
export type UnsetSecrets = Set<string>;

/**
 * Reads an entry by its schema, or reports its problems and returns `undefined`. Variables are expanded, modules
 * imported, paths resolved and scalars coerced as the schema directs, so custom schemas get the same treatment.
 */
export async function read<Value>(
  entry: Entry,
  schema: z.ZodType<Value>,
  unset?: UnsetSecrets,
): Promise<Value | undefined> {
  const value = await prepare(entry, schema, unset);
  try {
    const { data, error } = schema.safeParse(value, { error: wording, jitless: true });
    if (error) reportIssues(entry, error.issues);
    return data;
  } catch (thrown) {
    return entry.report(`its schema threw: ${messageOf(thrown)}`);
  }
}

export async function readOptional<Value>(entry: Entry, schema: z.ZodType<Value>): Promise<Value | undefined> {
  return entry.isGiven ? read(entry, schema) : undefined;
}

/** Follows a `{module}`, if the entry is one. */
export async function importIfReference(entry: Entry): Promise<void> {
  if (!isReference(entry) || entry.faulty) return;
  const reference = referenceSchema.safeParse(await prepareMapping(entry, [referenceSchema.def]));
  if (reference.success) await importReference(entry, reference.data);
}

async function prepare(entry: Entry, schema: Schema | undefined, unset?: UnsetSecrets): Promise<unknown> {
  entry.reserve(heapCosts.value);
  const { forms, isPath } = acceptedBy(schema);
  if (takesCode(forms)) await importIfReference(entry);
  const { value } = entry;
  // `store: false` names no file, but `command: false` does name a program.
  if (isPath && typeof value === "boolean" && !holdsProgram(entry)) return value;
  if (isPath && typeof value === "number" && !takes(forms, "number")) return resolvePath(entry, entry.written);
  if (typeof value === "number" || typeof value === "boolean") return coerced(value, () => entry.written, forms);
  if (typeof value === "string") {
    const text = entry.isImported ? value : expand(entry, value, unset);
    return isPath ? resolvePath(entry, text) : coerced(text, () => text, forms);
  }
  if (!Array.isArray(value) && !isPlainObject(value)) return value;
  if (entry.path.length > maxDepth) {
    const message = `it contains itself, or is nested more than ${maxDepth} deep`;
    throw configError([{ path: entry.path.slice(0, 6), message }]);
  }
  if (Array.isArray(value)) return prepareList(entry, value, forms, unset);
  // A tool, a schema or a model object is code, so variables in its strings are not expanded.
  if ((typeof value.run === "function" && "name" in value) || "~standard" in value) return value;
  if (isAiSdkTool(value) || isAiSdkObject(value)) return value;
  return prepareMapping(entry, forms, unset);
}

function takesCode(forms: Form[]): boolean {
  const takesModuleKey = (form: Form) => form.type === "record" || (form.type === "object" && "module" in form.shape);
  return takes(forms, "custom", "function") || (takes(forms, "object", "array") && !forms.some(takesModuleKey));
}

async function prepareList(entry: Entry, given: unknown[], forms: Form[], unset?: UnsetSecrets): Promise<unknown[]> {
  const element = forms.find((form) => form.type === "array")?.element;
  const tuple = forms.find((form) => form.type === "tuple");
  const list: unknown[] = [];
  for (const child of entry.children.values())
    list.push(await prepare(child, element ?? tuple?.items[list.length], unset));
  return list.every((item, index) => item === given[index]) ? given : list;
}

async function prepareMapping(entry: Entry, forms: Form[], unset?: UnsetSecrets): Promise<unknown> {
  const object = likeliestObject(entry, forms);
  const catchall = object && otherKeysOf(object);
  const others = catchall ?? forms.find((form) => form.type === "record")?.valueType;
  if (object && !catchall) checkKeys(entry, Object.keys(object.shape));

  const fields: [string, unknown][] = [];
  for (const key of entry.keys) {
    const child = entry.at(key);
    const own = object && Object.hasOwn(object.shape, key) ? object.shape[key] : undefined;
    const isLeftOut = own && !child.isGiven && !takes(acceptedBy(own).forms, "null");
    if (!isLeftOut) fields.push([key, await prepare(child, own ?? others, unset)]);
  }
  const isSame = !object && fields.every(([key, value]) => value === entry.at(key).value);
  return isSame ? entry.value : Object.fromEntries(fields);
}

function expand(entry: Entry, text: string, unset?: UnsetSecrets): string {
  const { env, expanded } = entry.reading;
  if (text.includes("${")) entry.reserve(text.length * 2);
  return expandVariables(text, (name, fallback) => {
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (value) entry.reserve(value.length * 2);
    if (value) expanded.set(name, value);
    if (value || fallback !== undefined) return value || fallback;
    // An empty secret counts as unset, except under `env`, where a child process may be meant to get an empty variable.
    if (value === "" && (!entry.isSecret || entry.path.includes("env"))) return value;
    const advice = `Set it, give a default with \${${name}:-default}, or write $\${${name}} to keep the text`;
    if (unset && entry.isSecret) unset.add(name);
    else entry.report(`${name} is not set. ${advice}`);
  });
}

function holdsProgram({ path }: Entry): boolean {
  return ["binary", "command"].includes(String(path.findLast((key) => typeof key === "string")));
}

function resolvePath(entry: Entry, path: string): string {
  if (/^~($|[\\/])/.test(path)) return join(process.getBuiltinModule("node:os").homedir(), path.slice(1));
  const folder = entry.source?.folder;
  const isProgramName = !/[\\/]/.test(path) && holdsProgram(entry);
  return folder === undefined || path === "" || isProgramName ? path : resolve(folder, path);
}
