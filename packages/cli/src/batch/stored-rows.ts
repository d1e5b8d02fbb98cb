import { usageError } from "../exit-code.ts";
import type { LineFile, Span } from "./line-file.ts";
import { type Row, rowSchema, rowStart } from "./row.ts";

export function parseRow(text: string): Row | undefined {
  try {
    // As it was written: the schema's own output would have the keys in another order.
    const row: Row = JSON.parse(text.trim());
    return rowSchema.safeParse(row).success ? row : undefined;
  } catch {
    return undefined;
  }
}

export function* rowsIn(file: LineFile, from = 0): Generator<Span & { row: Row; text: string }> {
  for (const line of file.lines(from)) {
    const row = parseRow(line.text);
    if (row) yield { ...line, row };
  }
}

/** Drops a last line that a crash cut short, and counts the rows. A file that holds anything else is refused untouched. */
export function mend(file: LineFile, from = 0): number {
  let rows = 0;
  let number = 0;
  for (const { text, start } of file.lines(from)) {
    number++;
    const isRow = parseRow(text) !== undefined;
    const isEnded = text.endsWith("\n");
    // A power cut can leave zeros where the end of a file should be.
    const written = text.replace(/\0+$/, "");
    if (isRow) rows++;
    if (isRow && !isEnded) file.append("");
    else if (!isEnded && (written.startsWith(rowStart) || rowStart.startsWith(written))) file.cutAt(start);
    else if (!isRow && text.trim() !== "")
      throw usageError(
        `${file.path}:${number}: this is no result of a batch, so the file was left as it is. Mend the line, or give another --out.`,
      );
    if (!isEnded) break;
  }
  return rows;
}
