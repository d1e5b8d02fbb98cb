import { existsSync } from "node:fs";
import type { CaseResult, EvaluateOptions, Evaluation, Troupe } from "@troupe/troupe";
import { evaluateWith, noteOnLabels, percent, readyStatus, SpendingCap } from "@troupe/troupe/eval";
import type { InputOptions } from "../batch/input.ts";
import { Progress } from "../batch/progress.ts";
import { checkOutputFiles, type OutputOptions, writeOutputFiles } from "../eval/output-files.ts";
import { type CasesFile, graderNamed, readCases } from "../eval/read-cases.ts";
import { saveConfig } from "../eval/recommended-config.ts";
import { type ResumeOptions, ResumingSource } from "../eval/resuming-source.ts";
import { showEvaluations } from "../eval/show.ts";
import { exitCodes, usageError } from "../exit-code.ts";
import { type Host, type HostOptions, remoteOf, withTroupe } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { counted, formatCost, formatDuration } from "../output/figures.ts";
import { exactJson, preview } from "../output/plain-text.ts";
import type { Screen } from "../output/screen.ts";

interface EvalOptions extends HostOptions, InputOptions, OutputOptions, ResumeOptions {
  grader?: string;
  judge?: string;
  expected?: string;
  field?: string;
  context?: object;
  askAll?: boolean;
  maxCost?: number;
  minAccuracy?: number;
  concurrency?: number;
  json?: boolean;
  quiet?: boolean;
}

export async function evaluate(args: string[], options: EvalOptions, context: Context): Promise<number> {
  const { screen } = context;
  const { names, file } = parseArguments(args);
  const grader = options.judge === undefined ? await graderNamed(options.grader ?? "value") : { judge: options.judge };
  const input = await readCases(file, options, grader, context);
  checkOutputFiles(options, file);
  if (options.save && names.length > 1) throw usageError("--save writes one config, so name one ensemble.");
  if (options.save && (await remoteOf(options, context)))
    throw usageError("--save needs the config, which a server does not show. Give --config.");
  if (options.askAll && options.store) throw usageError("--ask-all runs in memory, so it cannot go with --store.");
  if (options.askAll && (await remoteOf(options, context)))
    throw usageError(
      "--ask-all needs the config, which a server does not show. Give --config, or set earlyStop: false.",
    );

  // `--ask-all` starts temporary ensembles, which a store would bring back after a kill.
  const hosting = { ...options, lazy: true, ...(options.askAll && { store: false as const }) };
  const { evaluations, warned } = await withTroupe(hosting, context, (troupe, host) =>
    evaluateEach(troupe, host, { ...options, names, cases: input.cases, grader }, context),
  );

  if (options.json) screen.print(exactJson(names.length === 1 ? evaluations[0] : evaluations, 2));
  else {
    const unsaid = evaluations.map((one) => ({ ...one, notes: one.notes.filter((note) => !warned.has(note)) }));
    showEvaluations(unsaid, screen);
  }
  await writeOutputFiles(options, evaluations, input, screen);
  if (options.report && !options.quiet) screen.note(`The report is in ${options.report}.`);
  const { save } = options;
  const isSaved = save === undefined || evaluations.every((evaluation) => saveConfig(save, evaluation, screen));
  const exitCode = exitCodeOf(evaluations, options.minAccuracy, screen);
  return exitCode === exitCodes.done && !isSaved ? exitCodes.failed : exitCode;
}

function parseArguments(args: string[]): { names: string[]; file: string } {
  const [names, file] = [args.slice(0, -1), args.at(-1)];
  if (file === undefined || names.length === 0)
    throw usageError("Name an ensemble, and then a file of cases: troupe eval NAME cases.jsonl");
  const misplaced = file === "-" || existsSync(file) ? undefined : names.find((name) => existsSync(name));
  if (misplaced) {
    const others = args.filter((name) => name !== misplaced).join(" ");
    throw usageError(`${file} is not there. The cases come last: troupe eval ${others} ${misplaced}`);
  }
  const repeated = names.find((name, at) => names.indexOf(name) !== at);
  if (repeated) throw usageError(`${repeated} is named twice.`);
  return { names, file };
}

type Job = Omit<EvalOptions, "grader"> &
  Pick<EvaluateOptions, "grader"> & { names: string[]; cases: CasesFile["cases"] };

/**
 * Evaluates one ensemble after another, so that they do not slow each other down and distort the latencies. `warned`
 * has the notes that were shown before anything was asked.
 */
async function evaluateEach(troupe: Troupe, host: Host, job: Job, context: Context) {
  const { screen, signal } = context;
  const { names, cases, judge, grader, field, askAll, concurrency, maxCost, minAccuracy, quiet } = job;
  const statuses = await Promise.all([...names, ...(judge ? [judge] : [])].map((name) => readyStatus(troupe, name)));
  const warned = new Set(
    statuses.slice(0, names.length).flatMap((status) => noteOnLabels(cases, status, grader) ?? []),
  );
  for (const note of warned) screen.warn(preview(note, 500));
  const source = new ResumingSource(troupe, host, statuses, job, context);
  const cap = maxCost === undefined ? undefined : new SpendingCap(maxCost);
  const config = host.kind === "server" ? undefined : host.config;
  const again = host.kind === "server" ? "Run it again with --resume to go on." : "Run it again to go on.";
  const startedAt = Date.now();
  const evaluations: Evaluation[] = [];
  try {
    for (const name of names) {
      const progress = new Progress(cases.length, 0);
      const onCase = ({ error }: CaseResult) => {
        const cost = source.takeNewSpending();
        const row = {
          line: 0,
          key: "",
          attempt: 1,
          status: error ? "failed" : "completed",
          cost: cost && { ...cost },
        } as const;
        progress.add(row, { isReused: cost === undefined });
      };
      if (!quiet && names.length > 1) screen.note(`Evaluating ${name}`);
      const stopShowing = quiet ? () => {} : progress.show(screen);
      const options = { grader, field, askAll, concurrency, minAccuracy, config, signal, onCase, context: job.context };
      evaluations.push(await evaluateWith(troupe, name, cases, options, { source, cap }).finally(stopShowing));
    }
  } catch (thrown) {
    if (source.canResume) screen.alert(`The answers so far are saved. ${again}`);
    throw thrown;
  } finally {
    source.close();
  }

  const { asked, reused, spent } = source;
  const paid = [counted(asked, "request"), formatCost(spent), formatDuration(Date.now() - startedAt)].join(" · ");
  const earlier = reused > 0 ? ` · ${counted(reused, "answer")} from an earlier run (--restart asks again)` : "";
  if (!quiet) screen.note(paid + earlier);
  if (evaluations.some(({ skipped }) => skipped > 0))
    screen.alert(
      cap?.metUnknownPrice ? "Stopped: --max-cost needs a price for every member." : `Stopped at --max-cost. ${again}`,
    );
  return { evaluations, warned };
}

/** An incomplete run never passes. With `minAccuracy`, failed requests count as wrong and decide nothing else. */
function exitCodeOf(evaluations: Evaluation[], minAccuracy: number | undefined, screen: Screen): number {
  if (evaluations.some(({ skipped }) => skipped > 0)) return exitCodes.failed;
  if (minAccuracy === undefined) {
    const failures = evaluations.reduce((sum, { failed, grading }) => sum + failed + (grading.unmarked ?? 0), 0);
    if (failures > 0) screen.alert(`${counted(failures, "request")} failed or got no mark, and counted as wrong.`);
    return failures > 0 ? exitCodes.failed : exitCodes.done;
  }
  const below = evaluations.filter(({ accuracy }) => accuracy < minAccuracy);
  for (const { name, accuracy, correct, cases } of below)
    screen.alert(`${name} scored ${percent(accuracy)} (${correct} of ${cases}), below --min-accuracy ${minAccuracy}.`);
  return below.length > 0 ? exitCodes.notAsExpected : exitCodes.done;
}
