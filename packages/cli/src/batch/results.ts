import { randomUUID } from "node:crypto";
import { existsSync, rmSync } from "node:fs";
import { exactJson } from "../output/plain-text.ts";
import { LineFile, type Span } from "./line-file.ts";
import type { Row } from "./row.ts";
import { mend, openForRows, rowsIn } from "./stored-rows.ts";

const heading = "troupe batch ";

/**
 * The output file, always in input order, and beside it a work file for each row that has no place there yet: one that
 * finished ahead of a slower line, or one of an earlier run that has to move. So no row waits in memory, where it
 * would pile up and a kill would lose it.
 */
export class Results {
  /** The same until the batch is through, however often it is started. It sets its idempotency keys apart. */
  readonly runId: string;
  /** Whether an earlier process left this run unfinished. */
  readonly isResumed: boolean;
  readonly earlierCount: number;
  readonly #out: LineFile;
  readonly #work: LineFile;
  /** The rows of an earlier run, for as long as they are just those that this one needs. */
  #inPlace: ReturnType<typeof rowsIn> | undefined;
  #keptSize = 0;
  /** The earlier rows in the work file that no line has claimed, by key. */
  readonly #unclaimed = new Map<string, Span>();
  /** Rows that wait for those before them, by place. */
  readonly #early = new Map<number, Span>();
  #placesGiven = 0;
  #placesFilled = 0;

  /** Without the output file, or with `restart`, it begins anew. */
  constructor(path: string, { restart = false, mode }: { restart?: boolean; mode?: number }) {
    const workPath = `${path}.troupe-work`;
    if (!existsSync(path)) rmSync(workPath, { force: true });
    this.#out = new LineFile(path, mode);
    const inOutput = mend(this.#out);
    if (restart) {
      rmSync(workPath, { force: true });
      this.#out.cutAt(0);
    }
    this.#work = new LineFile(workPath, 0o600);
    const [first] = this.#work.lines();
    const known = first?.text.startsWith(heading) && first.text.endsWith("\n") ? first : undefined;
    if (!known) this.#work.cutAt(0);
    this.isResumed = known !== undefined;
    this.runId = known?.text.slice(heading.length).trim() ?? randomUUID();
    const workStart = (known ?? this.#work.append(heading + this.runId)).end;
    mend(this.#work, workStart);
    for (const { row, start, end } of rowsIn(this.#work, workStart)) this.#unclaimed.set(row.key, { start, end });
    this.earlierCount = restart ? 0 : inOutput + this.#unclaimed.size;
    this.#inPlace = rowsIn(this.#out);
  }

  /** The output as far as it is certain. */
  *written(from: number): Generator<Span & { text: string }> {
    for (const line of this.#out.lines(from)) {
      if (this.#inPlace && line.end > this.#keptSize) return;
      yield line;
    }
  }

  /** The next line's row, if it is in the output already and `stands`. Once one is not, none after it is kept. */
  keep(key: string, line: number, stands: (row: Row) => boolean): Row | undefined {
    const next = this.#inPlace?.next().value;
    if (next && next.row.key === key && next.row.line === line && stands(next.row)) {
      this.#keptSize = next.end;
      this.#unclaimed.delete(key);
      return next.row;
    }
    this.#clearRest();
    return undefined;
  }

  /** Takes the next place in the output. Gives the line's row from an earlier run, and the function that fills the place. */
  reserve(key: string): { earlier: Row | undefined; fill(row: Row): void } {
    const place = this.#placesGiven++;
    const span = this.#unclaimed.get(key);
    this.#unclaimed.delete(key);
    return { earlier: span && JSON.parse(this.#work.read(span)), fill: (row) => this.#fill(place, row) };
  }

  /** For when every line has its row. Answers to lines that the input no longer has go to `path`, or beside it. */
  finish(path: string): { path: string; count: number } | undefined {
    this.#clearRest();
    if (!this.#out.isAtPath) this.#rescue();
    let aside: LineFile | undefined;
    let count = 0;
    for (const span of this.#unclaimed.values()) {
      const text = this.#work.read(span).trim();
      if (JSON.parse(text).status !== "completed") continue;
      aside ??= openForRows(path, this.#out.mode);
      aside.append(text);
      count++;
    }
    for (const file of [aside, this.#out]) file?.sync();
    aside?.close();
    rmSync(this.#work.path);
    return aside && { path: aside.path, count };
  }

  close(): void {
    this.#out.close();
    this.#work.close();
  }

  #fill(place: number, row: Row): void {
    const text = exactJson(row);
    if (place !== this.#placesFilled) return void this.#early.set(place, this.#work.append(text));
    this.#out.append(text);
    for (let span = this.#early.get(++this.#placesFilled); span; span = this.#early.get(++this.#placesFilled)) {
      this.#out.append(this.#work.read(span).trimEnd());
      this.#early.delete(this.#placesFilled);
    }
  }

  /** The rows went to a file that may have no name any more, and would end with this process. */
  #rescue(): never {
    for (const { text } of rowsIn(this.#out)) this.#work.append(text.trim());
    this.#work.sync();
    // Or the next run would begin anew.
    new LineFile(this.#out.path, this.#out.mode).close();
    throw new Error(`${this.#out.path} was moved or replaced meanwhile. The results are kept in ${this.#work.path}.`);
  }

  /** Moves what follows the kept rows to the work file. */
  #clearRest(): void {
    if (!this.#inPlace) return;
    for (const { row, text } of rowsIn(this.#out, this.#keptSize))
      this.#unclaimed.set(row.key, this.#work.append(text.trim()));
    this.#work.sync();
    this.#out.cutAt(this.#keptSize);
    this.#inPlace = undefined;
  }
}
