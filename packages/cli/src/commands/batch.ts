import { existsSync, readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import type { Status } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import { Asker } from "../batch/asker.ts";
import { type Destination, toFile, toStdout } from "../batch/destination.ts";
import { isTableName, refuseWorkbook } from "../batch/file-kind.ts";
import { type Input, type InputOptions, openInput } from "../batch/input.ts";
import { Keys } from "../batch/keys.ts";
import { Progress } from "../batch/progress.ts";
import { processItems } from "../batch/run.ts";
import { isPipe } from "../batch/source.ts";
import { exitCodes, usageError } from "../exit-code.ts";
import { type Host, type HostOptions, withTroupe } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { grouped } from "../output/figures.ts";

interface BatchOptions extends HostOptions, InputOptions {
  out?: string;
  context?: object;
  concurrency?: number;
  retryFailed?: boolean;
  restart?: boolean;
  quiet?: boolean;
}

const defaultConcurrency = 8;

export async function batch(name: string, file: string, options: BatchOptions, context: Context): Promise<number> {
  if (file !== "-" && !existsSync(file) && existsSync(name) && statSync(name).isFile())
    throw usageError(`${file} is not there. The ensemble comes first: troupe batch ${file} ${name}`);
  if (options.out) refuseWorkbook(options.out);
  // A pipe may be slow to start, so it is opened only after a wrong name or config has had its error.
  const checked = isPipe(file) ? undefined : await openInput(file, options, context);
  return withTroupe({ ...options, lazy: true }, context, async (troupe, host) => {
    const status = await troupe.status(name);
    if (status.phase === "unavailable") throw new Error(status.reason);
    const concurrency = options.concurrency ?? concurrencyFor(status);
    const input = checked ?? (await openInput(file, options, context));
    return runBatch(troupe, host, { ...options, name: status.name, file, input, concurrency }, context);
  });
}

/** A few more requests than the ensemble runs at once, so that no slot is idle while a result is being written. */
function concurrencyFor({ maxRunning }: Status): number {
  return maxRunning === undefined ? defaultConcurrency : maxRunning + Math.min(maxRunning, defaultConcurrency);
}

async function runBatch(
  troupe: Troupe,
  host: Host,
  job: BatchOptions & { name: string; file: string; input: Input; concurrency: number },
  context: Context,
): Promise<number> {
  const { screen } = context;
  const { name, file, input, out, restart, concurrency, retryFailed = false, quiet } = job;
  const { label, total, table } = input;
  // Input from a pipe has no path, so a later run cannot be recognized as the same batch and resume this run.
  const identity = input.isPipe ? undefined : [describe(host), name, resolve(file)];
  let destination: Destination;
  if (!out || out === "-") destination = toStdout(identity, file, restart, context);
  else if (isTableName(out))
    destination = (await import("../batch/table-destination.ts")).toTable(out, { file, table }, restart, context);
  else destination = toFile(out, file, restart, context);
  const { results } = destination;
  if (results.earlierCount > 0 && !quiet)
    screen.note("Going on from an earlier run. To ask every line again, give --restart.");

  const run = host.kind === "memory" ? undefined : { id: results.runId, isResumed: results.isResumed };
  const asker = new Asker(troupe, name, run, context, job.context);
  const progress = new Progress(total, results.earlierCount);
  const stopShowing = quiet ? () => {} : progress.show(screen);
  // Another context may give other answers, so it is part of each key, and no earlier result is reused for it.
  const keys = new Keys(job.context ? JSON.stringify([name, job.context]) : name);
  const parts = { label, concurrency, retryFailed, keys, destination, asker, progress };
  try {
    await processItems(input.items(), parts, context);
    await destination.finish();
  } finally {
    stopShowing();
    asker.close();
    const ofTotal = total ? ` of ${grouped(total)}` : "";
    if (destination.close()) screen.alert(`Left off after ${grouped(progress.done)}${ofTotal}. Run it again to go on.`);
  }
  if (!quiet) screen.note(progress.summary());
  const remark = destination.remark?.();
  if (remark && !quiet) screen.note(remark);
  for (const caveat of progress.caveats()) screen.alert(caveat);
  return progress.failed > 0 ? exitCodes.failed : exitCodes.done;
}

/** Identifies the host by its URL or its config's text, so that a changed config does not reuse saved results. */
function describe(host: Host): string | undefined {
  if (host.kind === "server") return host.url;
  return host.file && statSync(host.file).isFile() ? readFileSync(host.file, "latin1") : undefined;
}
