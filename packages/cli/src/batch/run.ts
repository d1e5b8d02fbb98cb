import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import { abortable, type PromptInput, TroupeError } from "@troupe/core";
import PQueue from "p-queue";
import type { Context } from "../lifetime.ts";
import { exactJson, preview } from "../output/plain-text.ts";
import type { Asker } from "./asker.ts";
import type { Destination } from "./destination.ts";
import { type Item, placeOf } from "./item.ts";
import type { Keys } from "./keys.ts";
import type { Progress } from "./progress.ts";
import { isOutage, maxOutagesInARow, type Row, rowOf, shouldRetry } from "./row.ts";

interface Parts {
  /** The input's name in messages. */
  label: string;
  concurrency: number;
  retryFailed: boolean;
  keys: Keys;
  destination: Destination;
  asker: Asker;
  progress: Progress;
}

/**
 * Produces a result row for each input line, by reusing an earlier run's row or by asking the ensemble. Throws if the
 * input is bad, the run is aborted, or too many lines meet an outage.
 */
export async function processItems(items: AsyncIterable<Item>, parts: Parts, context: Context): Promise<void> {
  const { label, concurrency, retryFailed, keys, destination, asker, progress } = parts;
  const { screen } = context;
  const queue = new PQueue({ concurrency });
  const failed = new AbortController();
  const signal = AbortSignal.any([context.signal, failed.signal]);
  let outagesInARow = 0;
  let outage: Row["error"];
  let hasWarnedOfIds = false;

  try {
    await abortable(feed(), signal);
  } finally {
    // Wait for the running requests even if the input turned out to be bad, because they are already paid for.
    await abortable(queue.onIdle(), signal).finally(() => failed.abort());
  }

  async function feed(): Promise<void> {
    let count = 0;
    for await (const item of items) {
      await queue.onSizeLessThan(1);
      // Yield to the event loop, or a long stretch of reused rows would block progress updates and signals.
      if (++count % 100 === 0) await nextEventLoopTurn();
      signal.throwIfAborted();
      if (outage) {
        const { code, message } = outage;
        throw new TroupeError(code, `Stopped, because ${maxOutagesInARow} lines in a row failed: ${message}`);
      }
      take(item);
    }
  }

  function take(item: Item): void {
    const { key, repeatsId } = keys.next(item);
    warnOf(item, repeatsId);
    destination.onItem?.(item);
    const isFinal = (row: Row) => row.status === "completed" || !(retryFailed || shouldRetry(row)) || row.attempt === 0;
    const kept = destination.results.keep(key, item.line, isFinal);
    if (kept) return void report(item, kept, true);

    const { earlier, fill } = destination.results.reserve(key);
    const settle = (row: Row, isReused: boolean) => {
      fill(row);
      report(item, row, isReused);
    };
    if (earlier && isFinal(earlier)) settle({ ...earlier, line: item.line }, true);
    else if (item.problem !== undefined) {
      settle(rowOf(item, key, 0, { status: "failed", error: new TroupeError("invalid_input", item.problem) }), false);
    } else {
      const work = () => ask(item, item.prompt, key, (earlier?.attempt ?? 0) + 1, (row) => settle(row, false));
      queue.add(work).catch((error) => failed.abort(error));
    }
  }

  async function ask(item: Item, prompt: PromptInput, key: string, from: number, settle: (row: Row) => void) {
    if (signal.aborted) return;
    const { outcome, attempt } = await asker.ask(prompt, key, from);
    // Write no row for a request that our own shutdown interrupted: the line has not failed.
    if (signal.aborted) return;
    const row = rowOf(item, key, attempt, outcome);
    outagesInARow = isOutage(row) ? outagesInARow + 1 : 0;
    if (outagesInARow >= maxOutagesInARow) outage ??= row.error;
    settle(row);
  }

  function report(item: Item, row: Row, isReused: boolean): void {
    progress.add(row, { isReused });
    if (row.error && (!isReused || row.attempt === 0))
      screen.fail(new TroupeError(row.error.code, preview(row.error.message, 400)), placeOf(label, item));
    destination.onRow();
  }

  function warnOf(item: Item, repeatsId: boolean): void {
    const { id, unusedKeys = [] } = item;
    const shown = (value: unknown) => preview(exactJson(value), 60);
    // A destination that takes the items keeps their other keys, so nothing is dropped.
    for (const key of destination.onItem ? [] : unusedKeys)
      screen.warn(`${label}: only prompt and id are read, not ${shown(key)}.`);
    if (!repeatsId || hasWarnedOfIds) return;
    hasWarnedOfIds = true;
    screen.warn(
      `${placeOf(label, item)}: the id ${shown(id)} is on an earlier line too. Lines that share an id are all asked.`,
    );
  }
}
