import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import {
  budgetSchema,
  functionOption,
  isPlainObject,
  nameSchema,
  parseInput,
  type Status,
  TroupeError,
} from "@troupe/core";
import { z } from "zod";
import type { Troupe } from "../create-troupe.ts";
import { environmentOf } from "../files/load-config.ts";
import { origins } from "../troupe-origin.ts";
import { type Search, searchAlternatives, targetAmong } from "./alternatives.ts";
import { type Asked, withMembersHeard } from "./ask-all.ts";
import { asCandidate } from "./candidates.ts";
import { type CheckedCase, checkCases } from "./cases.ts";
import { specIn } from "./config-parts.ts";
import type { EvalCase, Evaluation } from "./evaluation.ts";
import type { EvaluateOptions, Grader } from "./options.ts";
import { isPanel } from "./panel-spec.ts";
import { recommendedYaml } from "./recommended-yaml.ts";
import { membersIn, rowOf, scoreCases, scoreMembers, versusBest } from "./results.ts";
import { type AnswerSource, type CaseSettings, type MarkedCase, runCase } from "./run-case.ts";
import { scoreOf, sumCosts } from "./score.ts";
import { SpendingCap } from "./spending-cap.ts";
import { notesOn, summaryOf } from "./summary.ts";

const defaultConcurrency = 8;

const optionsSchema = z
  .strictObject({
    grader: z.union(
      [z.enum(["value", "contains", "pattern"]), functionOption(), z.strictObject({ judge: nameSchema })],
      "expected value, contains, pattern, a function, or { judge: NAME }",
    ),
    field: z.string().min(1),
    context: z.custom(isPlainObject, "expected an object"),
    concurrency: z.int().min(1).max(10_000),
    maxCostUsd: budgetSchema.shape.maxCostUsd,
    minAccuracy: z.number().min(0).max(1),
    config: z.custom(isPlainObject, "expected a config"),
    env: z.custom((env) => typeof env === "object" && env !== null, "expected an object of variables"),
    askAll: z.boolean(),
    signal: z.instanceof(AbortSignal),
    onCase: functionOption(),
  })
  .partial();

/** What the command adds to `evaluate`: answers that outlive a run, and one cap for several ensembles. */
interface Shared {
  source?: AnswerSource;
  cap?: SpendingCap | undefined;
}

export async function evaluateWith(
  troupe: Troupe,
  name: string,
  given: Iterable<EvalCase>,
  options: EvaluateOptions = {},
  shared: Shared = {},
): Promise<Evaluation> {
  parseInput(optionsSchema, options, "options");
  const { grader = "value", field, context, maxCostUsd, signal } = options;
  const list = typeof given === "object" && Symbol.iterator in Object(given) ? [...given] : [];
  if (list.length === 0)
    throw new TroupeError("invalid_input", "There are no cases. Give a list of { prompt, expected }.");
  const cases = checkCases(list, grader, (index) => `cases[${index}]`);
  const status = await readyStatus(troupe, name);
  if (typeof grader === "object") await readyStatus(troupe, grader.judge);
  const { source = askDirectly(troupe, signal), cap = maxCostUsd ? new SpendingCap(maxCostUsd) : undefined } = shared;

  const origin = origins.get(troupe);
  const own = origin?.replaced.has(status.name) ? undefined : origin;
  const { askAll, config = own?.config } = options;
  const env = options.env ?? (config && config !== own?.config ? environmentOf(config) : own?.env);

  async function run(asked: Asked): Promise<Evaluation> {
    const settings = { status, asked, grader, field, context, source, cap };
    const marked = await runCases(cases, settings, options);
    return evaluationOf(marked, cases.length - marked.length, settings, { ...options, config, env });
  }

  try {
    const toCopy = askAll ? config : own?.allowsCopies ? own.config : undefined;
    return await withMembersHeard(troupe, status, { config: toCopy, askAll }, run);
  } catch (cause) {
    throw signal?.aborted ? new TroupeError("cancelled", "The evaluation was cancelled.", { cause }) : cause;
  }
}

/** An ensemble's status. Throws if the ensemble cannot run, because every case would then count as wrong. */
export async function readyStatus(troupe: Troupe, name: string): Promise<Status> {
  const status = await troupe.status(name);
  if (status.phase === "unavailable") throw new TroupeError("auth", status.reason ?? `"${name}" is unavailable.`);
  return status;
}

function askDirectly(troupe: Troupe, signal: AbortSignal | undefined): AnswerSource {
  return {
    async ask({ ensemble, prompt, context }) {
      try {
        return { status: "completed", reply: await troupe.ask(ensemble, prompt, { ephemeral: true, context, signal }) };
      } catch (thrown) {
        const error = TroupeError.from(thrown, "connection", "The request failed");
        // These say nothing about the ensemble's answers, and would fail every case that is left.
        if (signal?.aborted || (["stopped", "not_found"].includes(error.code) && !error.agent)) throw error;
        return { status: "failed", error };
      }
    },
  };
}

/** Runs the cases in order, several at once. After an error it starts no more, and waits for those that are paid for. */
async function runCases(cases: CheckedCase[], settings: CaseSettings, options: EvaluateOptions): Promise<MarkedCase[]> {
  // More cases than the ensemble runs at once would wait in its queue, and that wait would count as latency.
  const {
    concurrency = Math.min(defaultConcurrency, settings.status.maxRunning ?? Infinity),
    signal,
    onCase,
  } = options;
  const finished: (MarkedCase | undefined)[] = [];
  const repeats = new Map<string, number>();
  const waiting = cases.entries();
  const errors: unknown[] = [];

  async function work(): Promise<void> {
    for (const [index, evalCase] of waiting) {
      const prompt = JSON.stringify(evalCase.prompt);
      const repeat = repeats.get(prompt) ?? 0;
      repeats.set(prompt, repeat + 1);
      // Recalled answers never wait, so without this a long run of them would hold up signals and the progress bar.
      await nextEventLoopTurn();
      signal?.throwIfAborted();
      if (errors.length > 0) return;
      const marked = await runCase(evalCase, repeat, settings);
      finished[index] = marked;
      if (marked)
        onCase?.(
          rowOf(
            marked,
            marked.members.filter(({ isListed }) => isListed),
          ),
        );
    }
  }

  const workers = Array.from({ length: Math.min(concurrency, cases.length) }, work);
  await Promise.all(workers.map((worker) => worker.catch((error) => errors.push(error))));
  if (errors.length > 0) throw errors[0];
  return finished.filter((marked) => marked !== undefined);
}

async function evaluationOf(
  marked: MarkedCase[],
  skipped: number,
  { status, asked, grader, cap }: CaseSettings,
  { config, env = {}, field, minAccuracy, signal }: EvaluateOptions,
): Promise<Evaluation> {
  const agents = membersIn(marked, status);
  const cases = scoreCases(marked, agents, status);
  const members = scoreMembers(cases, agents);
  const best = versusBest(cases, members);

  const complete = members.filter(({ askedEveryCase }) => askedEveryCase).map(({ agent }) => agent);
  const isPlainText = !marked.some(({ hasOwnReader }) => hasOwnReader) && cases.every(({ row }) => !("parsed" in row));
  const allowsSolo = grader === "value" && field === undefined && status.verdicts === "any" && isPlainText;
  const spec = config && isPanel(status) ? specIn(config, status.name) : undefined;
  const isWidened = asked.variant === "all" && complete.length === status.agents.length;
  const configured = spec && isWidened ? asCandidate(spec, status) : undefined;
  const search: Search =
    complete.length > 0 && marked.some(({ isVote }) => isVote)
      ? await searchAlternatives(cases, { status, agents: complete, allowsSolo, configured, signal })
      : { alternatives: [] };
  const target = minAccuracy === undefined ? undefined : targetAmong(search.alternatives, minAccuracy, allowsSolo);
  let code: string | undefined;
  for (const choice of [search.recommendation, target]) {
    if (!choice?.alternative || !config || !spec) continue;
    const written = recommendedYaml(choice.alternative, { status, spec, config, env });
    if ("yaml" in written) choice.yaml = written.yaml;
    else code = written.code;
  }

  const figures = {
    name: status.name,
    ...scoreOf(cases.map(({ trial }) => trial)),
    skipped,
    grading: gradingOf(grader, marked),
    members,
    ...(best && { versusBest: best }),
    ...search,
    ...(target && { target }),
    rows: cases.map(({ row }) => row),
  };
  const notes = notesOn(figures, { status, asked, marked, code, metUnknownPrice: cap?.metUnknownPrice === true });
  const { alternatives, rows, ...short } = figures;
  return { ...short, summary: summaryOf(figures), notes, alternatives, rows };
}

function gradingOf(grader: Grader, marked: MarkedCase[]): Evaluation["grading"] {
  if (typeof grader !== "object")
    return { method: typeof grader === "string" ? grader : "function", modelLabelled: false };
  const cost = sumCosts(marked.flatMap(({ judgeCosts }) => judgeCosts));
  const unmarked = marked.reduce((sum, { unmarked }) => sum + unmarked, 0);
  return { method: "judge", modelLabelled: true, cost, unmarked };
}
