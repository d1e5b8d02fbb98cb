import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Grader } from "@troupe/troupe";
import { badCases, checkCases, failureOf, importModule } from "@troupe/troupe/eval";
import { type InputOptions, openInput } from "../batch/input.ts";
import { type Item, placeOf, type TableShape } from "../batch/item.ts";
import { usageError } from "../exit-code.ts";
import type { Context } from "../lifetime.ts";
import { exactJson, preview } from "../output/plain-text.ts";

export interface CasesFile {
  /** A case without an id has its line number as one, or in a table its row, as in `row 7`. */
  cases: ReturnType<typeof checkCases>;
  /** The line or row of each case. */
  items: Item[];
  table: TableShape | undefined;
}

/** Reads a whole file of cases. Throws if any is bad, since a score on the rest would pass for a score on all. */
export async function readCases(
  file: string,
  { format, template, expected = "expected" }: InputOptions & { expected?: string },
  grader: Grader,
  context: Context,
): Promise<CasesFile> {
  const input = await openInput(file, { format, template, required: [expected], reportsProblems: true }, context);
  const items: Item[] = [];
  for await (const item of input.items()) items.push(item);
  const places = items.map((item) => placeOf(input.label, item));
  const advice = input.table ? " Fill it in, or delete the row." : "";
  const problems = items.flatMap(({ problem }, at) => (problem ? `${places[at]}: ${problem}${advice}` : []));
  if (problems.length > 0) throw badCases(problems);
  for (const key of new Set(items.flatMap(({ unusedKeys = [] }) => unusedKeys)))
    context.screen.warn(
      `${input.label}: only prompt, ${expected} and id are read, not ${preview(exactJson(key), 60)}.`,
    );
  const given = items.map(({ line, row, id = row === undefined ? line : `row ${row}`, prompt, fields }) => ({
    id,
    prompt,
    expected: fields[expected],
  }));
  const cases = checkCases(given, grader, (index) => places[index] ?? input.label);
  return { cases, items, table: input.table };
}

/** The grader that `--grader` names: a built-in one, or the default export of a file. */
export async function graderNamed(name: string): Promise<Grader> {
  if (name === "value" || name === "contains" || name === "pattern") return name;
  if (!existsSync(name))
    throw usageError(
      `--grader takes value, contains, pattern or a file, and there is no ${name}. A model is --judge NAME.`,
    );
  const { default: grader } = await importModule(resolve(name), pathToFileURL(resolve(name)).href).catch((thrown) => {
    throw usageError(`${name} failed to load: ${failureOf(thrown)}`);
  });
  if (typeof grader === "function") return (graded) => grader(graded);
  throw usageError(`${name} must export a function by default, as in: export default ({ answer, expected }) => …`);
}
