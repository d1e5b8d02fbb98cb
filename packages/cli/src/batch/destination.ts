import { createHash } from "node:crypto";
import { existsSync, fstatSync, mkdirSync, mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { messageOf, TroupeError } from "@troupe/core";
import { tryLock } from "@troupe/sqlite";
import { usageError } from "../exit-code.ts";
import type { Context } from "../lifetime.ts";
import { counted } from "../output/figures.ts";
import { stateFolder } from "../state-folder.ts";
import type { Item } from "./item.ts";
import { followLinks, isSameFile } from "./line-file.ts";
import { Results } from "./results.ts";

/** Where a batch's results go: a file or standard output. A lock keeps other processes from writing there. */
export interface Destination {
  results: Results;
  /** Called with each input line, in order, before it has a row. */
  onItem?(item: Item): void;
  /** Called after a row has been added to `results`. */
  onRow(): void;
  /** Called once every input line has a result row. */
  finish(): Promise<void>;
  /** What the summary should say about the finished output, if anything. */
  remark?(): string | undefined;
  /** Releases the lock. Returns whether the batch is unfinished and a later run can resume it. */
  close(): boolean;
}

const statsAt = (path: string) => (existsSync(path) ? statSync(path) : undefined);
const statsOfInput = (input: string) => (input === "-" ? fstatSync(0) : statsAt(input));

/** Throws if `out` is something other than a file, or is the input. Returns its stats if it exists. */
export function checkOutput(out: string, input: string) {
  const existing = statsAt(out);
  if (existing && !existing.isFile()) throw usageError(`${out} is not a file. For standard output, leave --out out.`);
  if (isSameFile(existing, statsOfInput(input))) throw usageError(`${out} is the input. Give another --out.`);
  return existing;
}

/** Writes JSON Lines to `out`. `label` is the output's name in messages. */
export function toFile(
  out: string,
  input: string,
  restart: boolean | undefined,
  { screen }: Context,
  label = out,
): Destination {
  checkOutput(out, input);
  const { path, results, release } = openLocked(out, { restart }, label);
  let isFinished = false;
  return {
    results,
    onRow() {},
    async finish() {
      const moved = results.finish(`${path}.old`);
      isFinished = true;
      if (moved)
        screen.alert(`Moved ${counted(moved.count, "earlier answer")} to ${moved.path}: no line asks for that now.`);
    },
    close() {
      release();
      return !isFinished;
    },
  };
}

/** Writes results to a private file and echoes them, because a resumed run cannot read standard output back. */
export function toStdout(
  identity: unknown,
  input: string,
  restart: boolean | undefined,
  context: Context,
): Destination {
  // If the output is appended to the input file, the batch would read its own results as new prompts.
  if (isSameFile(fstatSync(1), statsOfInput(input)))
    throw usageError("Standard output goes to the input file. Send it to another, or give --out.");
  const { screen, signal } = context;
  const persistent = identity === undefined ? undefined : persistentFolder(identity, context);
  const folder = persistent ?? mkdtempSync(join(tmpdir(), "troupe-batch-"));
  const { results, release } = openLocked(join(folder, "results.jsonl"), { restart, mode: 0o600 });
  let printedUpTo = 0;
  let printing: Promise<void> | undefined;
  let isFinished = false;

  async function print(): Promise<void> {
    for (const { text, end } of results.written(printedUpTo)) {
      screen.print(text);
      printedUpTo = end;
      await screen.drained(signal);
    }
  }

  let isBehind = false;
  function onRow(): void {
    isBehind = true;
    printing ??= (async () => {
      while (isBehind) {
        isBehind = false;
        await print();
      }
      printing = undefined;
    })();
    // Ignore a print error here, because `finish` awaits the same promise and throws it.
    printing.catch(() => {});
  }

  return {
    results,
    onRow,
    async finish() {
      await printing;
      isFinished = true;
    },
    close() {
      release();
      const isKept = persistent !== undefined && !isFinished;
      if (!isKept) rmSync(folder, { recursive: true, force: true });
      return isKept;
    },
  };
}

function persistentFolder(identity: unknown, { screen }: Context): string | undefined {
  const digest = createHash("sha256").update(JSON.stringify(identity)).digest("hex").slice(0, 24);
  try {
    const folder = join(stateFolder(), "batches", digest);
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    return folder;
  } catch (thrown) {
    screen.warn(`After a crash this batch would begin anew: ${messageOf(thrown)}. Give --out to be safe.`);
    return undefined;
  }
}

function openLocked(given: string, options: ConstructorParameters<typeof Results>[1], label = given) {
  const undo: (() => void)[] = [];
  const release = () => {
    for (const step of undo) step();
  };
  try {
    const path = followLinks(given);
    mkdirSync(dirname(path), { recursive: true });
    const unlock = tryLock(`${path}.troupe`);
    if (!unlock) throw new Error("another troupe batch is at work on it");
    undo.push(unlock, () => rmSync(`${path}.troupe-lock`, { force: true }));
    const results = new Results(path, options);
    undo.unshift(() => results.close());
    return { path, results, release };
  } catch (thrown) {
    release();
    if (thrown instanceof TroupeError) throw thrown;
    throw usageError(`Cannot write ${label}: ${messageOf(thrown)}. Give another --out.`);
  }
}
