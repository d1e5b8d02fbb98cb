import { accessSync, constants, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { isPlainObject, messageOf, textOf } from "@troupe/core";
import type { CaseResult, Evaluation } from "@troupe/troupe";
import { checkOutput } from "../batch/destination.ts";
import { isTableName } from "../batch/file-kind.ts";
import { maxParsedColumns } from "../batch/item.ts";
import { usageError } from "../exit-code.ts";
import type { Screen } from "../output/screen.ts";
import type { CasesFile } from "./read-cases.ts";

export interface OutputOptions {
  report?: string;
  out?: string;
  save?: string;
}

/** Checks before anything is paid for that the files can be written, and that none holds something of the user's. */
export function checkOutputFiles({ report, out, save }: OutputOptions, input: string): void {
  if (report !== undefined && !/\.html?$/i.test(report))
    throw usageError(`--report takes an .html file, not ${report}.`);
  if (out !== undefined && !isTableName(out))
    throw usageError(`--out takes a .csv or .tsv file, not ${out}. For JSON, give --json.`);
  if (out !== undefined && checkOutput(out, input)?.size && !isEvaluationTable(readFileSync(out, "utf8")))
    throw usageError(`${out} holds something other than an evaluation. Give another --out.`);
  if (save !== undefined && !/\.ya?ml$/i.test(save)) throw usageError(`--save takes a .yaml file, not ${save}.`);
  if (save !== undefined && existsSync(save))
    throw usageError(`${save} is there already. Delete it, or give another --save.`);
  for (const path of [report ?? [], out ?? [], save ?? []].flat()) {
    try {
      mkdirSync(dirname(path), { recursive: true });
      if (existsSync(path)) readFileSync(path);
      accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
    } catch (thrown) {
      throw usageError(`Cannot write ${path}: ${messageOf(thrown)}`);
    }
  }
}

/** Whether a table has the byte-order mark and the added columns of one that an earlier evaluation wrote. */
function isEvaluationTable(text: string): boolean {
  const [header = ""] = text.split("\r\n", 1);
  const names = header.split(/[,;\t]/).map((name) => /\b(answer|correct|error)(?:_\d+)?"?$/.exec(name)?.[1]);
  const hasMarks = names.some((name, at) => name === "answer" && names[at + 1] === "correct");
  return header.startsWith("\ufeff") && hasMarks && names.at(-1) === "error";
}

export async function writeOutputFiles(
  { report, out }: OutputOptions,
  evaluations: readonly Evaluation[],
  { cases, items, table }: CasesFile,
  screen: Screen,
): Promise<void> {
  if (report !== undefined) writeFileSync(report, (await import("../report/page.ts")).renderReport(evaluations));
  if (out === undefined) return;
  const { writeTable } = await import("../batch/table-writer.ts");
  const parts = evaluations.map((evaluation) => {
    // The rows are in the order of the cases, less those that were skipped. An id alone may be repeated.
    let next = 0;
    const rows = cases.map(({ id, prompt }) => {
      const row = evaluation.rows[next];
      return row && row.id === id && row.prompt === textOf(prompt) ? evaluation.rows[next++] : undefined;
    });
    return { rows, columns: columnsOf(evaluation), prefix: evaluations.length > 1 ? `${evaluation.name} ` : "" };
  });
  const valuesAt = (index: number) =>
    parts.flatMap(({ rows: { [index]: row }, columns }) => columns.map(([, valueIn]) => row && valueIn(row)));
  const added = parts.flatMap(({ columns, prefix }) => columns.map(([name]) => prefix + name));
  writeTable(out, { table, added, rows: () => items.map((item, at) => ({ item, values: valuesAt(at) })) }, screen);
}

type Column = [name: string, valueIn: (row: CaseResult) => unknown];

function columnsOf({ rows, members }: Evaluation): Column[] {
  const fields = new Set(rows.flatMap(({ parsed }) => (isPlainObject(parsed) ? Object.keys(parsed) : [])));
  const fieldOf = ({ parsed }: CaseResult, key: string) =>
    isPlainObject(parsed) && Object.hasOwn(parsed, key) ? parsed[key] : "";
  return [
    ["answer", ({ answer }) => answer],
    ["correct", ({ correct }) => correct],
    ...[...(fields.size > maxParsedColumns ? [] : fields)].map((key): Column => [key, (row) => fieldOf(row, key)]),
    ...members.map(
      ({ agent }): Column => [agent, (row) => row.members.find((member) => member.agent === agent)?.answer],
    ),
    ["error", ({ error }) => error && `${error.code}: ${error.message}`],
  ];
}
