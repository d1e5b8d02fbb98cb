import { isPlainObject, nearest } from "@troupe/core";
import type { z } from "zod";
import { quote } from "../problems.ts";
import type { Entry } from "./entry.ts";

type Issue = z.core.$ZodIssue;

const nouns: Record<string, string> = {
  string: "text",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list",
  tuple: "a list",
  object: "a mapping",
  record: "a mapping",
  function: "a function",
};

export function kindOf(value: unknown): string {
  if (value === undefined || value === null) return "nothing";
  if (typeof value === "boolean") return String(value);
  if (value instanceof Promise) return "a promise. Await it first";
  if (Array.isArray(value)) return "a list";
  if (typeof value === "object" && !isPlainObject(value)) return `an instance of ${value.constructor?.name}`;
  return nouns[typeof value] ?? `a ${typeof value}`;
}

/** zod's stock messages, in the words of a config file. A schema's own message wins over these. */
export const wording: z.core.$ZodErrorMap = (issue) => {
  switch (issue.code) {
    case "invalid_type":
      return `expected ${nouns[issue.expected] ?? issue.expected}`;
    case "invalid_value":
      return `expected ${either(issue.values.map(String))}`;
    case "too_small":
      return bound(issue.inclusive === false ? "more than" : "at least", issue.minimum, issue.origin);
    case "too_big":
      return bound(issue.inclusive === false ? "less than" : "at most", issue.maximum, issue.origin);
    case "invalid_format":
      return issue.format === "url" ? "expected a URL, such as http://127.0.0.1:8000/v1" : undefined;
    default:
      return undefined;
  }
};

function bound(relation: string, limit: number | bigint, origin: string): string {
  const [one, many] =
    origin === "string" ? [" character", " characters"] : origin === "array" ? [" entry", " entries"] : ["", ""];
  return `expected ${relation} ${limit}${limit === 1 ? one : many}`;
}

function either(choices: string[]): string {
  return choices.length < 2 ? choices.join("") : `${choices.slice(0, -1).join(", ")} or ${choices.at(-1)}`;
}

export function reportIssues(root: Entry, issues: readonly Issue[]): undefined {
  for (const issue of issues) {
    const path = issue.path.map((key) => (typeof key === "symbol" ? String(key) : key));
    const entry = root.at(...path);
    if (entry.faulty || path.some((_, end) => end > 0 && root.at(...path.slice(0, end)).faulty)) continue;
    if (issue.code === "unrecognized_keys") for (const key of issue.keys) entry.at(key).report("unknown key");
    else if (issue.code === "invalid_union" && issue.errors.length > 0) reportUnion(entry, issue.errors, issue.message);
    else if (issue.code === "invalid_key") entry.report(`invalid key: ${issue.issues[0]?.message}`);
    else entry.report(explain(entry, issue.message, [issue]));
  }
}

/** Reports the issues of the union branch that fits the value best, or lists all branches if none fits. */
function reportUnion(entry: Entry, alternatives: Issue[][], ownMessage: string): undefined {
  const isOtherKind = ({ path, code }: Issue) =>
    path.length === 0 && ["invalid_type", "invalid_value", "custom", "invalid_union"].includes(code);
  const [meant] = alternatives.filter((issues) => !issues.some(isOtherKind)).sort((a, b) => a.length - b.length);
  if (meant) return reportIssues(entry, meant);
  const flatten = (issue: Issue): Issue[] =>
    issue.code === "invalid_union" ? issue.errors.flat().filter(isOtherKind).flatMap(flatten) : [issue];
  const issues = alternatives.flat().filter(isOtherKind).flatMap(flatten);
  const expected = issues.flatMap((issue) =>
    issue.code === "invalid_value" ? issue.values.map(String) : issue.message.replace(/^expected /, ""),
  );
  const message = ownMessage === "Invalid input" ? `expected ${either([...new Set(expected)])}` : ownMessage;
  entry.report(explain(entry, message, issues));
}

function explain(entry: Entry, message: string, issues: Issue[]): string {
  const { value } = entry;
  const isMismatch = issues.some(({ code }) => code === "invalid_type" || code === "invalid_value");
  const wantsCode = issues.some((issue) => issue.message === "expected a function");
  if (value === undefined) return isMismatch || wantsCode ? `missing: ${message}` : message;
  if (!isMismatch && !wantsCode) return message;

  const choices = issues.flatMap((issue) => (issue.code === "invalid_value" ? issue.values.map(String) : []));
  // No spelling is suggested for a `${VAR}`, because the variable's value failed and not the text of the reference.
  const guess = typeof value === "string" && !value.includes("${") ? nearest(value, choices) : undefined;
  // Text found in place of a mapping or a list is not quoted, since it may be an API key pasted at the wrong level.
  const wantsScalar = choices.length > 0 || /number|true or false/.test(message);
  const found = `${message}, got ${wantsScalar ? shown(entry) : kindOf(value)}`;
  if (guess) return `${found}. Did you mean "${guess}"?`;
  if (wantsCode && !entry.isImported)
    return `${found}. A data file gives a function as { module: ./file.ts, export: name }`;
  return found;
}

/** The value as written, before variables are expanded, unless it could be a secret. */
function shown(entry: Entry): string {
  const { value } = entry;
  if (entry.isSecret) return kindOf(value);
  if (typeof value === "number") return String(value);
  return typeof value === "string" && /^(.{0,19}|\$\{\w+\})$/.test(value) ? quote(value) : kindOf(value);
}
