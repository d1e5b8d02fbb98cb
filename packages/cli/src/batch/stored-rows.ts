import { existsSync } from "node:fs";
import { usageError } from "../exit-code.ts";
import { parseJson } from "../parse-json.ts";
import { LineFile, type Span } from "./line-file.ts";
import { type Row, rowSchema, rowStart } from "./row.ts";

/** Validates without using the schema's output, which would reorder the keys of a row that is written back. */
const isRow = (value: unknown): value is Row => rowSchema.safeParse(value).success;

function isCutShort(text: string): boolean {
  // A power cut can leave zeros where the end of a file should be.
  const written = text.replace(/\0+$/, "");
  const value = parseJson(written.trim());
  // Complete JSON that is not a row was written by another program, even if it starts like a row.
  if (value !== undefined) return isRow(value);
  return written.startsWith(rowStart) || rowStart.startsWith(written);
}

export function* rowsIn(file: LineFile, from = 0): Generator<Span & { row: Row; text: string }> {
  for (const line of file.lines(from)) {
    const row = parseJson(line.text.trim());
    if (isRow(row)) yield { ...line, row };
  }
}

/** Removes a last line that a crash truncated, and counts the rows. Throws if the file has any other content. */
export function repair(file: LineFile, from = 0): number {
  let rows = 0;
  let number = 0;
  for (const { text, start } of file.lines(from)) {
    number++;
    const isWhole = isRow(parseJson(text.trim()));
    const isEnded = text.endsWith("\n");
    if (isWhole) rows++;
    if (isWhole && !isEnded) file.append("");
    else if (!isEnded && isCutShort(text)) file.cutAt(start);
    else if (!isWhole && text.trim() !== "")
      throw usageError(
        `${file.path}:${number}: this is no result of a batch, so the file was left as it is. Mend the line, or give another --out.`,
      );
    if (!isEnded) break;
  }
  return rows;
}

/** Opens `path` for appending rows. If that file has other content, tries `path2`, `path3` and so on. */
export function openForRows(path: string, mode: number): LineFile {
  for (let number = 1; ; number++) {
    const candidate = number === 1 ? path : `${path}${number}`;
    if (!existsSync(candidate)) return new LineFile(candidate, mode);
    let file: LineFile | undefined;
    try {
      file = new LineFile(candidate);
      repair(file);
      return file;
    } catch {
      file?.close();
    }
  }
}
