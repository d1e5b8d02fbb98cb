import { usageError } from "../exit-code.ts";
import type { Context } from "../lifetime.ts";
import { counted } from "../output/figures.ts";
import { beginsWorkbook, isJsonName, isTableName, isWorkbookName } from "./file-kind.ts";
import type { Item, TableShape } from "./item.ts";
import { lineItems } from "./line-items.ts";
import { isPipe, openSource, type Source, spool } from "./source.ts";
import { Template } from "./template.ts";

export type { Item };

type Format = "lines" | "jsonl" | "csv" | "tsv";

export interface InputOptions {
  format?: Format;
  /** Builds each prompt from the row's columns, as in `{{subject}}: {{body}}`. */
  template?: string;
  /** The output file. If it is a table, the input is more likely to be one. */
  out?: string;
  /** Columns that each row must have besides its prompt. Their values are in the item's `fields`. */
  required?: readonly string[];
  /** Set if the caller reports the items that have a `problem`, so that opening the input says nothing of them. */
  reportsProblems?: boolean;
}

/** A file of prompts: plain lines, JSON Lines or a table. */
export interface Input {
  /** The input's name in messages. */
  label: string;
  isPipe: boolean;
  /** The number of items. Undefined for lines from a pipe, which are asked as they arrive. */
  total: number | undefined;
  /** Undefined unless the input is a table. */
  table: TableShape | undefined;
  /** Reads the items in order. If `total` is undefined, they can be read only once. */
  items(): AsyncGenerator<Item>;
}

type Warn = (message: string) => void;

/** Opens a file, or standard input for `-`, and checks it to its end, so that bad input costs no model call. */
export async function openInput(file: string, options: InputOptions, { screen, signal }: Context): Promise<Input> {
  const template = options.template === undefined ? undefined : new Template(options.template);
  const required = options.required ?? [];
  const source = await openSource(file, signal);
  const { label } = source;
  if (beginsWorkbook(source.head) || (!options.format && isWorkbookName(file)))
    throw usageError(`${label} is a workbook or another binary file. Save the sheet as "CSV UTF-8", and give that.`);
  const needsColumns = template !== undefined || required.length > 0;
  if (options.format === "lines" && needsColumns)
    throw usageError(
      `--format lines has no columns, so there is no "${template?.names[0] ?? required[0]}". Give a table or JSON Lines.`,
    );

  const warn = (message: string) => screen.warn(message);
  const warnOfProblems = options.reportsProblems ? undefined : warn;
  const writesTable = isTableName(options.out ?? "");
  const format = options.format ?? (await formatOf(file, source, { needsColumns, writesTable }, warn));
  const common = { label, isPipe: isPipe(file) };
  if (format === "csv" || format === "tsv") {
    const { openTable } = await import("./table-items.ts");
    const whole = common.isPipe ? await spool(source) : source;
    const { table, items } = await openTable(whole, { template, required }, warn);
    return { ...common, total: await check(items(), label, warnOfProblems), table, items };
  }
  const items = () => lineItems(source, { format, template, required });
  // Without a template or required keys, unreadable lines only get failed results, even if all are unreadable.
  const total = common.isPipe ? undefined : await check(items(), label, needsColumns ? warnOfProblems : undefined);
  return { ...common, total, table: undefined, items };
}

/** Tells the format from the file's name, or else from its first lines. Undefined leaves it to each line. */
async function formatOf(
  file: string,
  source: Source,
  { needsColumns, writesTable }: { needsColumns: boolean; writesTable: boolean },
  warn: Warn,
): Promise<Format | undefined> {
  if (isTableName(file)) return "csv";
  if (isJsonName(file)) return "jsonl";
  // Dropping byte-order marks and the zero bytes of UTF-16 leaves ASCII readable in every encoding.
  const start = source.head.toString("latin1").replace(/[\0\x80-\xff]/g, "");
  const firstLine = start.split(/[\r\n]/).find((line) => !/^\s*($|# |\/\/|```)/.test(line)) ?? "";
  if (/^\s*(\{|\[\s*($|[{"]))/.test(firstLine)) return needsColumns ? "jsonl" : undefined;
  if (needsColumns) return "csv";
  if (!/prompt/i.test(start)) return undefined;
  const { looksLikeTable } = await import("./table-items.ts");
  return (await looksLikeTable(source, writesTable, warn)) ? "csv" : undefined;
}

/** Counts the items. With `warn`, it also says how many cannot be asked, and throws if that is all of them. */
async function check(items: AsyncIterable<Item>, label: string, warn: Warn | undefined): Promise<number> {
  let [total, unreadable] = [0, 0];
  let first: string | undefined;
  for await (const { line, row, problem } of items) {
    total++;
    if (problem === undefined) continue;
    unreadable++;
    first ??= `${row === undefined ? `line ${line}` : `row ${row}`}: ${problem}`;
  }
  if (warn && unreadable === total) throw usageError(`${label} has no row that can be asked. See ${first}`);
  if (warn && unreadable > 0) warn(`${label}: ${counted(unreadable, "row")} cannot be asked. See ${first}`);
  return total;
}
