import { createHash } from "node:crypto";
import { appendFileSync, closeSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { stringify } from "csv-stringify/sync";
import { grouped } from "../output/figures.ts";
import type { Screen } from "../output/screen.ts";
import { columnKey, type Item, type TableShape } from "./item.ts";
import { followLinks } from "./line-file.ts";

export interface TableContent {
  /** The input's header and delimiter. If the input was no table, its columns are the keys of the items' `fields`. */
  table: TableShape | undefined;
  /** The names of the columns that follow the input's. A name that is taken gets a number, as in `answer_2`. */
  added: readonly string[];
  /** Each row's input, and its value for each added column. May be called twice. */
  rows(): Iterable<{ item: Pick<Item, "cells" | "fields">; values: readonly unknown[] }>;
}

/** Excel spills the rest of a longer cell into new rows, where it is no longer quoted or escaped. */
const maxCellLength = 32_767;
const formulaStart = /^(?:[\t\r]|[\s\p{Cc}\p{Cf}]*[=+\-@＝＋－＠])/u;
const negativeNumber = /^-[.,]?\d[\d.,]*(?:e[-+]?\d+)?%?$/i;

/**
 * Writes a CSV file, or TSV if `path` ends in `.tsv`, in the form that Excel opens rightly: UTF-8 with a byte-order
 * mark, and CRLF. The file is replaced in one step, so a crash leaves the old table or the new one. `beforeReplacing`
 * gets the SHA-256 of the new one. Returns how many cells got an apostrophe, so that they do not run as formulas.
 */
export function writeTable(
  path: string,
  content: TableContent,
  screen: Screen,
  beforeReplacing?: (digest: string) => void,
): number {
  // A spreadsheet that saved semicolons expects them when it opens a file, too.
  const delimiter = /\.tsv$/i.test(path) ? "\t" : content.table?.delimiter === ";" ? ";" : ",";
  // Quote cells with any of the usual delimiters, because some spreadsheets split on all of them.
  const format = { delimiter, record_delimiter: "\r\n", quoted_match: /[,;\t\r\n]|^\s/ };
  const onCut = () =>
    screen.warn(
      `${path}: cells of over ${grouped(maxCellLength)} characters, Excel's limit, are cut short and end in "…".`,
    );

  let escaped = 0;
  const onEscape = () => void escaped++;

  const target = followLinks(path);
  const temporary = `${target}.troupe-new`;
  mkdirSync(dirname(target), { recursive: true });
  rmSync(temporary, { force: true });
  const descriptor = openSync(temporary, "wx", statSync(target, { throwIfNoEntry: false })?.mode);
  try {
    const hash = createHash("sha256");
    let [records, length]: [string[][], number] = [[], 0];
    let prefix = "\uFEFF";
    const flush = () => {
      const text = prefix + stringify(records, format);
      hash.update(text);
      appendFileSync(descriptor, text);
      [records, length, prefix] = [[], 0, ""];
    };
    try {
      for (const values of recordsOf(content)) {
        const cells = values.map((value) => cellOf(value, onEscape, onCut));
        records.push(cells);
        for (const cell of cells) length += cell.length + 1;
        if (length > 256 * 1024) flush();
      }
      flush();
      fsyncSync(descriptor);
    } finally {
      closeSync(descriptor);
    }
    beforeReplacing?.(hash.digest("hex"));
    renameSync(temporary, target);
    return escaped;
  } finally {
    rmSync(temporary, { force: true });
  }
}

function* recordsOf({ table, added, rows }: TableContent): Generator<unknown[]> {
  const keys = new Set<string>();
  if (!table) for (const { item } of rows()) for (const key of Object.keys(item.fields)) keys.add(key);
  const header = table?.header ?? [...keys];
  yield [...header, ...unusedNames(added, header)];
  for (const { item, values } of rows()) {
    const { fields, cells = header.map((key) => (Object.hasOwn(fields, key) ? fields[key] : "")) } = item;
    yield [...cells, ...values];
  }
}

function unusedNames(names: readonly string[], header: readonly string[]): string[] {
  const taken = new Set(header.map(columnKey));
  return names.map((name) => {
    let unused = name;
    for (let number = 2; taken.has(columnKey(unused)); number++) unused = `${name}_${number}`;
    taken.add(columnKey(unused));
    return unused;
  });
}

/** Formats a value as a cell. An apostrophe goes before text that a spreadsheet would run as a formula. */
function cellOf(value: unknown, onEscape: () => void, onCut: () => void): string {
  const given = typeof value === "string" ? value : value === undefined || value === null ? "" : JSON.stringify(value);
  // Spreadsheets drop NUL or stop at it, and the reader here takes it for a sign of binary data.
  const text = given.replaceAll("\0", "\uFFFD");
  const isFormula = formulaStart.test(text) && !negativeNumber.test(text);
  if (isFormula) onEscape();
  const cell = isFormula ? `'${text}` : text;
  if (cell.length <= maxCellLength) return cell;
  onCut();
  return `${cell.slice(0, maxCellLength - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}
