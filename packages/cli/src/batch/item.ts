import type { PromptInput } from "@troupe/core";

/** A non-blank line or row of the input: either its prompt, or the `problem` that keeps it from being asked. */
export type Item = {
  /** The line of the file on which the item begins. */
  line: number;
  /** For a table, the number that a spreadsheet shows. It is less than `line` below a cell of several lines. */
  row?: number;
  id?: string | number;
  /** The object on a line of JSON Lines. For a table's row, the required columns by the names that were asked for. */
  fields: Record<string, unknown>;
  /** A table's row, with one cell for each column of the header. */
  cells?: string[];
} & (
  | { prompt: PromptInput; unusedKeys?: string[]; problem?: undefined }
  | { prompt?: undefined; unusedKeys?: undefined; problem: string }
);

/** Names an item in a message: by its row in a table, which is read in a spreadsheet, and otherwise by its line. */
export const placeOf = (label: string, { line, row }: Pick<Item, "line" | "row">) =>
  row === undefined ? `${label}:${line}` : `${label}, row ${row}`;

export interface TableShape {
  /** The column names as the file spells them. */
  header: string[];
  /** Undefined for a table of one column. */
  delimiter: string | undefined;
}

/** Parsed values with more distinct fields than this are maps, not records, so their fields get no columns. */
export const maxParsedColumns = 200;

/** Whether a text has only invisible characters, such as the Ctrl-Z that ends a DOS file. */
export const isBlank = (text: string) => /^[\s\p{Cc}\p{Cf}]*$/u.test(text);

/** Whether a line opens or closes a Markdown code block, as around a file that was copied from a chat. */
export const isCodeFence = (line: string) => /^\s*```\w*\s*$/.test(line);

/** The form in which column names are compared, so that `First Name`, ` first_name` and `FIRST-NAME` are one name. */
export const columnKey = (name: string) =>
  name
    .normalize("NFKC")
    .replace(/\p{Cf}/gu, "")
    .replace(/[\s_-]+/g, " ")
    .trim()
    .toLowerCase();
