import { CsvError, parse } from "csv-parse";
import { usageError } from "../exit-code.ts";

export interface TableRecord {
  /** The line on which the record begins. A quoted cell may continue on later lines. */
  line: number;
  /** The number that a spreadsheet shows beside the record. */
  row: number;
  cells: string[];
  /** The record as the file spells it. */
  raw: string;
}

interface Place {
  label: string;
  /** The number of the first of the given lines. */
  firstLine: number;
  /** The row number of the first record. Default 1. */
  firstRow?: number;
  /** Undefined for a table of one column, in which a comma is only text. */
  delimiter: string | undefined;
}

const maxRecordBytes = 32 * 1024 * 1024;
const linesPerWrite = 256;

const quoted = (cell: string) => `"${cell.replaceAll('"', '""')}"`;

/** Splits lines into records of text cells. Throws if a quotation mark is left open, because it swallows later rows. */
export async function* parseRecords(
  lines: AsyncIterable<string> | Iterable<string>,
  { label, firstLine, firstRow = 1, delimiter }: Place,
): AsyncGenerator<TableRecord> {
  const parser = parse({
    // The decoder refuses NUL, so this delimiter never occurs.
    delimiter: delimiter ?? "\0",
    record_delimiter: "\n",
    relax_column_count: true,
    relax_quotes: true,
    ltrim: true,
    raw: true,
    max_record_size: maxRecordBytes,
  });
  // Take the records as they are parsed. Iterating over the stream would drop those that come before an error.
  const parsed: { record: string[]; raw: string }[] = [];
  parser.on("data", (record) => parsed.push(record)).on("error", () => {});
  let [line, row] = [firstLine, firstRow];
  const unclosed = () =>
    usageError(
      `${label}:${line}: a cell begins with a quotation mark that is not closed. Close it, and write each quotation mark inside the cell as "".`,
    );

  async function* feed(text: string, isLast: boolean): AsyncGenerator<TableRecord> {
    const error = await new Promise<unknown>((done) => {
      if (isLast) parser.once("end", done).once("error", done).end(text);
      else parser.write(text, done);
    });
    for (const { record, raw } of parsed.splice(0)) {
      const cells = record.map((cell) => withoutPaddedQuotes(cell, raw));
      if (cells.some((cell) => cell.includes("\n") && !raw.includes(quoted(cell)))) throw unclosed();
      yield { line, row: row++, cells, raw };
      line += cells.join("").split("\n").length;
    }
    if (error) throw error instanceof CsvError ? unclosed() : error;
  }

  let [text, count] = ["", 0];
  for await (const next of lines) {
    text += `${next}\n`;
    if (++count % linesPerWrite !== 0 && text.length < 64 * 1024) continue;
    yield* feed(text, false);
    text = "";
  }
  yield* feed(text, true);
}

/** The parser takes a quoted cell with spaces after it for unquoted text. This removes the quotes and the spaces. */
function withoutPaddedQuotes(cell: string, raw: string): string {
  if (!cell.startsWith('"') || !cell.endsWith(" ") || raw.includes(quoted(cell))) return cell;
  const inner = cell.trimEnd().slice(1, -1);
  return raw.includes(`${quoted(inner)} `) ? inner : cell;
}
