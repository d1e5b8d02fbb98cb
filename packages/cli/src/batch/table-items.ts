import { usageError } from "../exit-code.ts";
import { counted } from "../output/figures.ts";
import { preview } from "../output/plain-text.ts";
import { columnKey, type Item, isBlank, type TableShape } from "./item.ts";
import type { Source } from "./source.ts";
import { findHeader, type Header, isEmptyRecord, missingColumns, sampleLines } from "./table-header.ts";
import { parseRecords, type TableRecord } from "./table-records.ts";
import { tableLines } from "./table-text.ts";
import type { Template } from "./template.ts";

interface TableOptions {
  template: Template | undefined;
  required: readonly string[];
}

type Warn = (message: string) => void;

async function sampleOf(source: Source): Promise<string[]> {
  const sample: string[] = [];
  for await (const line of tableLines(source)) if (sample.push(line) === sampleLines) break;
  return sample;
}

/**
 * Whether input that is not named as a table is one beyond doubt. It is if its first line is a header with `prompt`,
 * and that header has `id` too or the output is a table, and so is Excel's "Unicode Text". A list of prompts can have
 * the word "prompt" between commas as well, so any other header is read as a prompt, with a warning.
 */
export async function looksLikeTable({ label, head }: Source, writesTable: boolean, warn: Warn): Promise<boolean> {
  const sample: string[] = [];
  async function* chunks() {
    yield head;
  }
  try {
    for await (const line of tableLines({ label, head, chunks })) if (sample.push(line) === sampleLines) break;
  } catch {
    // The head may end inside a character. A real fault is reported when the whole input is read.
  }
  const found = await findHeader(sample, ["prompt"]);
  if (!found) return false;
  const { header, delimiter, line, titleLines } = found;
  if (delimiter === "\t" && head.toString("hex", 0, 2) === "fffe") return true;
  // A sentence has a space after each comma, and a spreadsheet writes none.
  const isSentence = delimiter !== undefined && sample[line - 1]?.includes(`${delimiter} `);
  if (isSentence || (delimiter === undefined && titleLines.length > 0)) return false;
  if (titleLines.length === 0 && (writesTable || header.map(columnKey).includes("id"))) return true;
  warn(`${label}:${line} may be a table's header, but each line is asked as it is. For a table, give --format csv.`);
  return false;
}

/** Finds a table's header. `items` reads the rows below it, and can be called more than once. */
export async function openTable(
  source: Source,
  options: TableOptions,
  warn: Warn,
): Promise<{ table: TableShape; items(): AsyncGenerator<Item> }> {
  const { label } = source;
  const wanted = [...(options.template?.names ?? ["prompt"]), ...options.required];
  const sample = await sampleOf(source);
  const found = await findHeader(sample, wanted);
  if (!found) throw await missingColumns(label, sample, wanted);
  const { header, delimiter, line, titleLines } = found;
  const columns = new Map([...wanted, "id"].map((name) => [name, indexOfColumn(name, found, label)]));
  if (titleLines.length > 0)
    warn(
      `${label}: the header is on line ${line}, so ${counted(titleLines.length, "row")} above it will not be asked.`,
    );
  return { table: { header, delimiter }, items: () => rowsBelow(found, source, columns, options, warn) };
}

function indexOfColumn(name: string, { header, line }: Header, label: string): number {
  const [first = -1, second] = header.flatMap((cell, index) => (columnKey(cell) === columnKey(name) ? index : []));
  if (second === undefined) return first;
  throw usageError(`${label}:${line}: columns ${first + 1} and ${second + 1} are both named "${name}". Rename one.`);
}

async function* rowsBelow(
  found: Header,
  source: Source,
  columns: Map<string, number>,
  { template, required }: TableOptions,
  warn: Warn,
): AsyncGenerator<Item> {
  const { label } = source;
  const { header, delimiter } = found;
  async function* linesFromHeader() {
    let number = 0;
    for await (const text of tableLines(source, warn)) if (++number >= found.line) yield text;
  }

  let headerRecord: TableRecord | undefined;
  let count = 0;
  const place = { label, firstLine: found.line, firstRow: found.row, delimiter };
  for await (const record of parseRecords(linesFromHeader(), place)) {
    headerRecord ??= record;
    if (record === headerRecord || isEmptyRecord(record)) continue;
    if (delimiter && header.every((name, index) => name === record.cells[index])) {
      warn(`${label}: a row that repeats the header is skipped.`);
      continue;
    }
    refuseExtraCells(record, headerRecord, delimiter, label);
    const cells = header.map((_, index) => record.cells[index] ?? "");
    const cell = (name: string) => cells[columns.get(name) ?? -1]?.trim() ?? "";
    const fields = Object.fromEntries(required.map((name) => [name, cell(name)]));
    const item = { line: record.line, row: record.row, id: cell("id") || undefined, fields, cells };
    const empty = [...(template ? [] : ["prompt"]), ...required].find((name) => isBlank(cell(name)));
    count++;
    if (empty !== undefined) yield { ...item, problem: `the "${empty}" cell is empty.` };
    else yield { ...item, ...(template?.fill(cell) ?? { prompt: cell("prompt") }) };
  }
  if (count === 0) throw usageError(`${label} has no prompts: there is no row below the header on line ${found.line}.`);
}

/** Throws if a row is wider than the header, because then a delimiter in its text has probably shifted its cells. */
function refuseExtraCells(row: TableRecord, header: TableRecord, delimiter: string | undefined, label: string): void {
  const width = header.cells.length;
  if (row.cells.length <= width) return;
  const extra = row.cells.slice(width).find((cell) => !isBlank(cell));
  // Empty cells at the end are harmless, unless a delimiter in a sentence has pushed an empty last cell there.
  const spaced = `${delimiter} `;
  const splitsSentence =
    !header.raw.includes(spaced) &&
    row.raw
      .trimEnd()
      .replace(/"[^"]*"/g, "")
      .includes(spaced);
  if (extra === undefined && !splitsSentence) return;
  const which = extra === undefined ? "" : `, so "${preview(extra, 40)}" has no column`;
  const name = delimiter === "\t" ? "a tab" : `"${delimiter}"`;
  throw usageError(
    `${label}:${row.line}: row ${row.row} has ${row.cells.length} cells and the header has ${width}${which}. Put quotes around text that contains ${name}, or name the column.`,
  );
}
