import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import { abortable, type PromptInput, TroupeError } from "@troupe/core";
import PQueue from "p-queue";
import type { Context } from "../lifetime.ts";
import { exactJson, preview } from "../output/plain-text.ts";
import type { Asker } from "./asker.ts";
import type { Item } from "./input.ts";
import type { Keys } from "./keys.ts";
import type { Progress } from "./progress.ts";
import type { Results } from "./results.ts";
import { isOutage, type Row, rowOf, shouldRetry } from "./row.ts";

interface Parts {
  /** The input's name in messages. */
  label: string;
  concurrency: number;
  retryFailed: boolean;
  keys: Keys;
  results: Results;
  asker: Asker;
  progress: Progress;
  /** Called after each finished row. */
  onRow(): void;
}

const maxOutagesInARow = 20;

/** Produces a result row for each input line, by reusing an earlier run's row or by asking the ensemble. */
export class Run {
  readonly #parts: Parts;
  readonly #context: Context;
  readonly #queue: PQueue;
  readonly #failed = new AbortController();
  #outagesInARow = 0;
  #outage: Row["error"];
  #hasWarnedOfIds = false;

  constructor(parts: Parts, context: Context) {
    this.#parts = parts;
    this.#context = context;
    this.#queue = new PQueue({ concurrency: parts.concurrency });
  }

  /** Processes all items. Throws if the input is bad, the run is aborted, or too many lines meet an outage. */
  async through(items: AsyncIterable<Item>): Promise<void> {
    const signal = AbortSignal.any([this.#context.signal, this.#failed.signal]);
    try {
      await abortable(this.#feed(items, signal), signal);
    } finally {
      // Wait for the running requests even if the input turned out to be bad, because they are already paid for.
      await abortable(this.#queue.onIdle(), signal).finally(() => this.#failed.abort());
    }
  }

  async #feed(items: AsyncIterable<Item>, signal: AbortSignal): Promise<void> {
    let count = 0;
    for await (const item of items) {
      await this.#queue.onSizeLessThan(1);
      // Yield to the event loop, or a long stretch of reused rows would block progress updates and signals.
      if (++count % 100 === 0) await nextEventLoopTurn();
      signal.throwIfAborted();
      if (this.#outage) {
        const { code, message } = this.#outage;
        throw new TroupeError(code, `Stopped, because ${maxOutagesInARow} lines in a row failed: ${message}`);
      }
      this.#take(item);
    }
  }

  #take(item: Item): void {
    const { keys, results, retryFailed } = this.#parts;
    const { key, repeatsId } = keys.next(item);
    this.#warnOf(item, repeatsId);
    const isFinal = (row: Row) => row.status === "completed" || !(retryFailed || shouldRetry(row)) || row.attempt === 0;
    const kept = results.keep(key, item.line, isFinal);
    if (kept) return void this.#count(kept, true);

    const { earlier, fill } = results.reserve(key);
    const settle = (row: Row, isReused: boolean) => {
      fill(row);
      this.#count(row, isReused);
    };
    if (earlier && isFinal(earlier)) settle({ ...earlier, line: item.line }, true);
    else if (item.problem !== undefined) {
      settle(rowOf(item, key, 0, { status: "failed", error: new TroupeError("invalid_input", item.problem) }), false);
    } else {
      const work = () => this.#ask(item, item.prompt, key, (earlier?.attempt ?? 0) + 1, (row) => settle(row, false));
      this.#queue.add(work).catch((error) => this.#failed.abort(error));
    }
  }

  async #ask(item: Item, prompt: PromptInput, key: string, from: number, settle: (row: Row) => void): Promise<void> {
    const isOver = () => this.#context.signal.aborted || this.#failed.signal.aborted;
    if (isOver()) return;
    const { outcome, attempt } = await this.#parts.asker.ask(prompt, key, from);
    // Write no row for a request that our own shutdown interrupted: the line has not failed.
    if (isOver()) return;
    const row = rowOf(item, key, attempt, outcome);
    this.#outagesInARow = isOutage(row) ? this.#outagesInARow + 1 : 0;
    if (this.#outagesInARow >= maxOutagesInARow) this.#outage ??= row.error;
    settle(row);
  }

  #count(row: Row, isReused: boolean): void {
    const { progress, label, onRow } = this.#parts;
    progress.add(row, { isReused });
    if (row.error && (!isReused || row.attempt === 0)) {
      const error = new TroupeError(row.error.code, preview(row.error.message, 400));
      this.#context.screen.fail(error, `${label}:${row.line}`);
    }
    onRow();
  }

  #warnOf({ line, id, unusedKeys = [] }: Item, repeatsId: boolean): void {
    const { screen } = this.#context;
    const { label } = this.#parts;
    for (const key of unusedKeys)
      screen.warn(`${label}: only prompt and id are read, not ${preview(exactJson(key), 60)}.`);
    if (!repeatsId || this.#hasWarnedOfIds) return;
    this.#hasWarnedOfIds = true;
    screen.warn(
      `${label}:${line}: the id ${preview(exactJson(id), 60)} is on an earlier line too. Lines that share an id are all asked.`,
    );
  }
}
