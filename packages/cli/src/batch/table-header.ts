import { usageError } from "../exit-code.ts";
import { preview } from "../output/plain-text.ts";
import { columnKey, isBlank, isCodeFence, type TableShape } from "./item.ts";
import { parseRecords, type TableRecord } from "./table-records.ts";

export interface Header extends TableShape {
  line: number;
  row: number;
  /** Lines with text above the header, such as a title. */
  titleLines: number[];
}

/** How far into a file the header is looked for. */
export const sampleLines = 100;

/** Excel reads a first line such as `sep=;` as the name of the delimiter. */
const sepLine = /^"?sep=(.)"?[,;\t ]*$/i;

export const isEmptyRecord = ({ cells, raw }: TableRecord) => cells.every(isBlank) || isCodeFence(raw);
const filledCount = ({ cells }: TableRecord) => cells.filter((cell) => !isBlank(cell)).length;

/** Parses a table's first lines once for each delimiter that it may have. */
async function readings(sample: string[]) {
  const named = sepLine.exec(sample[0] ?? "")?.[1];
  const place = { label: "", firstLine: named ? 2 : 1 };
  return Promise.all(
    (named ? [named] : [",", ";", "\t", "|"]).map(async (delimiter) => {
      const records: TableRecord[] = [];
      try {
        for await (const record of parseRecords(sample.slice(place.firstLine - 1), { ...place, delimiter }))
          if (!isEmptyRecord(record)) records.push(record);
      } catch {
        // The sample may end inside a quoted cell. A real fault is reported when the whole table is read.
      }
      return { delimiter, records };
    }),
  );
}

/**
 * Finds the first row that has all the `wanted` columns. The delimiter is the one under which there is such a row, so
 * it never has to be guessed from the data, where commas and semicolons are common.
 */
export async function findHeader(sample: string[], wanted: readonly string[]): Promise<Header | undefined> {
  const isHeader = ({ cells }: TableRecord) => wanted.every((name) => cells.map(columnKey).includes(columnKey(name)));
  const found = (await readings(sample)).flatMap(({ delimiter, records }) =>
    records.flatMap((record, index) => (isHeader(record) ? { delimiter, records, record, index } : [])),
  );
  found.sort((a, b) => a.record.line - b.record.line || b.record.cells.length - a.record.cells.length);
  const [first] = found;
  if (!first) return undefined;
  // A title may be the very word "Prompt", with the real header below it.
  const wider = found.find(({ index, record }) => index === first.index + 1 && filledCount(record) > 1);
  const { delimiter, records, record, index } = (filledCount(first.record) === 1 && wider) || first;
  return {
    header: record.cells,
    delimiter: record.cells.length > 1 ? delimiter : undefined,
    line: record.line,
    row: record.row,
    titleLines: records.slice(0, index).map(({ line }) => line),
  };
}

const hints = new Map([
  [
    "prompt",
    'Put a header row with a "prompt" column on top, or build the prompt from columns with --template "{{NAME}}". To ask each line as it is, give --format lines.',
  ],
  ["expected", "Name the column that has the right answers with --expected NAME."],
]);

/** The error for a table without the `wanted` columns. It lists the cells of the row that is most like a header. */
export async function missingColumns(label: string, sample: string[], wanted: readonly string[]) {
  const lacks = ({ cells }: TableRecord) => wanted.filter((name) => !cells.map(columnKey).includes(columnKey(name)));
  const rows = (await readings(sample)).flatMap(({ records }) =>
    records.slice(0, 10).map((record, index) => {
      const isAsWideAsNext = record.cells.length > 1 && record.cells.length === records[index + 1]?.cells.length;
      return { record, width: isAsWideAsNext ? filledCount(record) : Math.min(filledCount(record), 1) };
    }),
  );
  const isWide = ({ width }: { width: number }) => Number(width > 1);
  rows.sort(
    (a, b) =>
      lacks(a.record).length - lacks(b.record).length ||
      isWide(b) - isWide(a) ||
      a.record.line - b.record.line ||
      b.width - a.width,
  );
  const likeliest = rows[0]?.record;
  if (!likeliest) return usageError(`${label} has no prompts: the table is empty, or begins with an unclosed quote.`);
  const names = likeliest.cells.filter((cell) => !isBlank(cell)).map((cell) => `"${preview(cell, 40)}"`);
  const listed = [...names.slice(0, 30), ...(names.length > 30 ? ["…"] : [])].join(", ");
  const absent = lacks(likeliest);
  const advice =
    absent
      .map((name) => hints.get(name))
      .filter(Boolean)
      .join(" ") || "Correct the name, or add the column.";
  return usageError(
    `${label} has no column named ${absent.map((name) => `"${name}"`).join(" or ")}. Line ${likeliest.line} has: ${listed}. ${advice}`,
  );
}
