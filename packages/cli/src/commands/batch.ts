import { existsSync, readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import type { Status } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import { Asker } from "../batch/asker.ts";
import { toFile, toStdout } from "../batch/destination.ts";
import { countItems, type Format, labelOf, readItems, tableName } from "../batch/input.ts";
import { Keys } from "../batch/keys.ts";
import { Progress } from "../batch/progress.ts";
import { processItems } from "../batch/run.ts";
import { exitCodes, usageError } from "../exit-code.ts";
import { type Host, type HostOptions, withTroupe } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { grouped } from "../output/figures.ts";

interface BatchOptions extends HostOptions {
  out?: string;
  format?: Format;
  concurrency?: number;
  retryFailed?: boolean;
  restart?: boolean;
  quiet?: boolean;
}

const defaultConcurrency = 8;

export async function batch(name: string, file: string, options: BatchOptions, context: Context): Promise<number> {
  if (file !== "-" && !existsSync(file) && existsSync(name) && statSync(name).isFile())
    throw usageError(`${file} is not there. The ensemble comes first: troupe batch ${file} ${name}`);
  if (options.out && tableName.test(options.out))
    throw usageError(`${options.out} names a table, but the results are JSON Lines. Give --out a .jsonl file.`);
  const total = await countItems(file, options.format, context.signal);
  return withTroupe({ ...options, lazy: true }, context, async (troupe, host) => {
    const status = await troupe.status(name);
    if (status.phase === "unavailable") throw new Error(status.reason);
    const concurrency = options.concurrency ?? concurrencyFor(status);
    return runBatch(troupe, host, { ...options, name: status.name, file, total, concurrency }, context);
  });
}

/** A few more requests than the ensemble runs at once, so that no slot is idle while a result is being written. */
function concurrencyFor({ maxRunning }: Status): number {
  return maxRunning === undefined ? defaultConcurrency : maxRunning + Math.min(maxRunning, defaultConcurrency);
}

async function runBatch(
  troupe: Troupe,
  host: Host,
  job: BatchOptions & { name: string; file: string; total: number | undefined; concurrency: number },
  context: Context,
): Promise<number> {
  const { screen, signal } = context;
  const { name, file, total, out, restart, concurrency, retryFailed = false, quiet } = job;
  // Input from a pipe has no path, so a later run cannot be recognized as the same batch and resume this run.
  const identity = total === undefined ? undefined : [describe(host), name, resolve(file)];
  const destination =
    out && out !== "-" ? toFile(out, file, restart, context) : toStdout(identity, file, restart, context);
  const { results } = destination;
  if (results.earlierCount > 0 && !quiet)
    screen.note("Going on from an earlier run. To ask every line again, give --restart.");

  const run = host.kind === "memory" ? undefined : { id: results.runId, isResumed: results.isResumed };
  const asker = new Asker(troupe, name, run, context);
  const progress = new Progress(total, results.earlierCount);
  const stopShowing = quiet ? () => {} : progress.show(screen);
  const parts = { label: labelOf(file), concurrency, retryFailed, keys: new Keys(name), destination, asker, progress };
  try {
    await processItems(readItems(file, job.format, signal), parts, context);
    await destination.finish();
  } finally {
    stopShowing();
    asker.close();
    const ofTotal = total ? ` of ${grouped(total)}` : "";
    if (destination.close()) screen.alert(`Left off after ${grouped(progress.done)}${ofTotal}. Run it again to go on.`);
  }
  if (!quiet) screen.note(progress.summary());
  for (const caveat of progress.caveats()) screen.alert(caveat);
  return progress.failed > 0 ? exitCodes.failed : exitCodes.done;
}

/** Identifies the host by its URL or its config's text, so that a changed config does not reuse saved results. */
function describe(host: Host): string | undefined {
  if (host.kind === "server") return host.url;
  return host.file && statSync(host.file).isFile() ? readFileSync(host.file, "latin1") : undefined;
}
