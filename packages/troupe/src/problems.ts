import { TroupeError } from "@troupe/core";
import { positionIn, type Source } from "./files/source.ts";

export type KeyPath = readonly (string | number)[];

export interface Problem {
  message: string;
  path?: KeyPath;
  source?: Source;
  offset?: number;
}

const maxShown = 50;

/** Checking stops after this many problems, since suggestions take time to compute and nobody reads that far. */
export const maxProblems = 200;

/** One error that lists the problems, a line each, in the order of the file. */
export function configError(problems: readonly Problem[]): TroupeError {
  const sorted = inFileOrder(problems);
  const lines = sorted.slice(0, maxShown).map(describe);
  const count = sorted.length > maxShown ? `more than ${maxShown}` : sorted.length;
  if (lines.length > 1) lines.unshift(`The config has ${count} problems:`);
  return new TroupeError("invalid_config", lines.join("\n"));
}

export const describeProblems = (problems: readonly Problem[]): string[] => inFileOrder(problems).map(describe);

function inFileOrder(problems: readonly Problem[]): Problem[] {
  // Duplicates are dropped, since a problem in a template or an anchor is reported once for each use.
  const distinct = new Map<string, Problem>();
  for (const problem of problems) {
    const key = JSON.stringify([problem.offset ?? problem.path, problem.path?.at(-1), problem.message]);
    if (!distinct.has(key)) distinct.set(key, problem);
  }
  return [...distinct.values()].sort((a, b) => (a.offset ?? 0) - (b.offset ?? 0));
}

function describe({ message, path = [], source, offset }: Problem): string {
  const position = source && offset !== undefined ? positionIn(source.text, offset) : undefined;
  const place = position ? `${source?.label}:${position.line}:${position.column}` : source?.label;
  const line = [place, formatPath(path), message].filter(Boolean).map(shortened).join(": ");
  return line.replace(/\s*\n\s*/g, " ").replace(/\p{Cc}/gu, "\uFFFD");
}

const shortened = (text = "") => (text.length > 1000 ? `${text.slice(0, 1000)}…` : text);

function formatPath(path: KeyPath): string {
  const steps = path.map((key) => {
    if (typeof key === "number") return `[${key}]`;
    return /^[\p{L}\p{N}_$-]{1,80}$/u.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
  });
  return steps.join("").replace(/^\./, "");
}

/** Quotes text without shortening or escaping it, so that a secret in the text can still be found and redacted. */
export function quote(text: string): string {
  return `"${text}"`;
}
