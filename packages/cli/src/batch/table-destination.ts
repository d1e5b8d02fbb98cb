import { createHash } from "node:crypto";
import {
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  readSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { isPlainObject, messageOf } from "@troupe/core";
import { usageError } from "../exit-code.ts";
import type { Context } from "../lifetime.ts";
import { counted } from "../output/figures.ts";
import { checkOutput, type Destination, toFile } from "./destination.ts";
import { maxParsedColumns, type TableShape } from "./item.ts";
import { followLinks, LineFile } from "./line-file.ts";
import { type Row, verdictOf } from "./row.ts";
import { type TableContent, writeTable } from "./table-writer.ts";

const refreshEveryMs = 2000;
/** Writing the table blocks the requests under way, so a table with more data than this is written only at the end. */
const maxRefreshedBytes = 16 * 1024 * 1024;

/**
 * Writes a batch's results as a table. A table cannot be appended to, because a later answer may add a column, and it
 * lacks what a later run needs in order to resume. So the results go to JSON Lines in the folder `FILE.troupe`, as for
 * any batch, and the table is written again from them every few seconds and at the end.
 */
export function toTable(
  out: string,
  input: { file: string; table: TableShape | undefined },
  restart: boolean | undefined,
  context: Context,
): Destination {
  const { screen } = context;
  const { path, folder, isNew } = prepareFolder(out, input.file);
  // Deleting the table starts the batch afresh, as deleting any other output does.
  const log = toFile(join(folder, "results.jsonl"), input.file, restart || isNew, context, out);
  if (isNew) writeFileSync(path, "");
  const inputs = new LineFile(join(folder, "input.jsonl"), 0o600);
  inputs.cutAt(0);
  let timer: NodeJS.Timeout | undefined;
  let isStale = false;
  let escaped = 0;

  function* rows() {
    const items = inputs.lines();
    for (const { text } of log.results.written(0)) {
      if (text.trim() !== "") yield { item: JSON.parse(items.next().value?.text ?? ""), row: JSON.parse(text) };
    }
  }

  function write(): void {
    escaped = writeTable(out, contentOf(input.table, rows), screen, (digest) => {
      const kept = keepEdits(path, join(folder, "digests"), digest);
      if (kept) screen.alert(`${out} was changed since the batch wrote it, so that version is now ${kept}.`);
    });
    isStale = false;
  }

  function refresh(): void {
    clearTimeout(timer);
    timer = undefined;
    try {
      if (isStale && inputs.size + log.results.size <= maxRefreshedBytes) write();
    } catch (thrown) {
      screen.warn(`Cannot update ${out} for now: ${messageOf(thrown)}`);
    }
  }

  let isFinished = false;
  return {
    results: log.results,
    onItem: ({ cells, fields }) => void inputs.append(JSON.stringify({ cells, fields })),
    onRow() {
      isStale = true;
      timer ??= setTimeout(refresh, refreshEveryMs).unref();
    },
    async finish() {
      await log.finish();
      isStale = false;
      try {
        write();
      } catch (cause) {
        const advice = "The results are kept. If a spreadsheet has the file open, close it.";
        throw new Error(`Cannot write ${out}: ${messageOf(cause)}. ${advice}`, { cause });
      }
      isFinished = true;
    },
    remark() {
      if (escaped === 0) return undefined;
      return `${counted(escaped, "cell")} in ${out} got a leading apostrophe, so that a spreadsheet runs no formula.`;
    },
    close() {
      refresh();
      inputs.close();
      rmSync(inputs.path, { force: true });
      log.close();
      return !isFinished;
    },
  };
}

function prepareFolder(out: string, input: string) {
  const existing = checkOutput(out, input);
  try {
    const path = followLinks(out);
    const folder = `${path}.troupe`;
    if (existing && existing.size > 0 && !existsSync(join(folder, "results.jsonl")))
      throw new Error(`it has content, and no ${folder} beside it shows that a batch wrote it`);
    mkdirSync(join(folder, ".."), { recursive: true });
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    return { path, folder, isNew: !existing };
  } catch (thrown) {
    throw usageError(`Cannot write ${out}: ${messageOf(thrown)}. Give another --out.`);
  }
}

type Rows = () => Iterable<{ item: { cells?: string[]; fields: Record<string, unknown> }; row: Row }>;

/** Adds these columns: a vote's verdict, the answer, each field of the parsed answers, and the error. */
function contentOf(table: TableShape | undefined, rows: Rows): TableContent {
  const keys = new Set<string>();
  let [hasVerdict, isOneColumn] = [false, false];
  for (const { row } of rows()) {
    hasVerdict ||= verdictOf(row) !== undefined;
    if (isOneColumn || row.parsed === undefined || row.parsed === null) continue;
    if (isPlainObject(row.parsed)) for (const key of Object.keys(row.parsed)) keys.add(key);
    isOneColumn = !isPlainObject(row.parsed) || keys.size > maxParsedColumns;
  }
  const own = [...(hasVerdict ? ["verdict"] : []), "answer"];
  const nameOf = (key: string) => ([...own, "error"].includes(key.toLowerCase()) ? `parsed_${key}` : key);
  const fieldsOf = ({ parsed }: Row) =>
    isOneColumn
      ? [parsed]
      : Array.from(keys, (key) => (isPlainObject(parsed) && Object.hasOwn(parsed, key) ? parsed[key] : ""));
  return {
    table,
    added: [...own, ...(isOneColumn ? ["parsed"] : Array.from(keys, nameOf)), "error"],
    *rows() {
      for (const { item, row } of rows()) {
        const error = row.error && `${row.error.code}: ${row.error.message}`;
        yield { item, values: [...(hasVerdict ? [verdictOf(row)] : []), row.text, ...fieldsOf(row), error] };
      }
    },
  };
}

/**
 * Renames the table if it is not one that the batch wrote, so that notes typed into it survive, and returns its new
 * name. Both the current and the next digest are recorded, because a crash may leave either table in place.
 */
function keepEdits(path: string, digestsPath: string, next: string): string | undefined {
  const known = existsSync(digestsPath) ? readFileSync(digestsPath, "utf8") : "";
  const current = statSync(path, { throwIfNoEntry: false })?.size ? digestOf(path) : "";
  let kept: string | undefined;
  if (!known.includes(current)) {
    for (let number = 1; kept === undefined || existsSync(kept); number++)
      kept = path.replace(/(\.\w+)?$/, `.edited${number === 1 ? "" : number}$1`);
    renameSync(path, kept);
    // Leave a file in its place, or a run after a crash at this point would start afresh.
    writeFileSync(path, "");
  }
  writeFileSync(digestsPath, `${current}\n${next}\n`);
  return kept;
}

function digestOf(path: string): string {
  const [hash, buffer, descriptor] = [createHash("sha256"), Buffer.alloc(64 * 1024), openSync(path, "r")];
  try {
    for (let size = readSync(descriptor, buffer); size > 0; size = readSync(descriptor, buffer))
      hash.update(buffer.subarray(0, size));
  } finally {
    closeSync(descriptor);
  }
  return hash.digest("hex");
}
