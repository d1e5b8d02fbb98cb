import { createHash } from "node:crypto";
import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import type { Status } from "@troupe/core";
import { groupAnswers } from "@troupe/strategies";
import { type Candidate, candidatesAmong, candidatesAmongCopies, labelOf, shortlist } from "./candidates.ts";
import type { Alternative, Evaluation, Recommendation, Score } from "./evaluation.ts";
import { hasCopies, reserveOf } from "./panel-spec.ts";
import { type Ballot, type Replayed, replay } from "./replay.ts";
import type { ScoredCase } from "./results.ts";
import type { MarkedTurn } from "./run-case.ts";
import { scoreOf, type Trial } from "./score.ts";
import { pairedDifference } from "./statistics.ts";

/** With fewer cases, a half would be a single case. */
export const minCasesToChoose = 4;

export interface Search {
  alternatives: Alternative[];
  recommendation?: Recommendation;
}

/** Picks the cheapest alternative whose interval starts above `minAccuracy`. `alternatives` are cheapest first. */
export function targetAmong(
  alternatives: Alternative[],
  minAccuracy: number,
  allowsSolo: boolean,
): Evaluation["target"] {
  if (alternatives.length === 0) return undefined;
  const alternative = alternatives.find(
    ({ threshold, interval: [low] }) => (allowsSolo || threshold) && low > minAccuracy,
  );
  return { minAccuracy, ...(alternative && { alternative }) };
}

interface SearchSettings {
  status: Status;
  /** The members that answered every case, in listed order. */
  agents: string[];
  /** Whether a member alone can stand in for the vote. It cannot if only the vote knows how to read its answer. */
  allowsSolo: boolean;
  /** The vote as it is configured, if the run asked more members than that would. Savings are measured against it. */
  configured: Candidate | undefined;
  signal: AbortSignal | undefined;
}

/** Scores other ways to use a vote's members from the answers that they gave, and picks the cheapest that is as good. */
export async function searchAlternatives(cases: ScoredCase[], settings: SearchSettings): Promise<Search> {
  const { agents, allowsSolo, configured, signal } = settings;
  const ensemble = configured ? trialsOf(configured, cases) : cases.map(({ trial }) => trial);
  const totals = [ensemble, ...agents.map((agent) => trialsOf({ agents: [agent] }, cases))].map(scoreOf);
  const isPriced = totals.every(({ cost }) => cost !== null) && totals.some(({ cost }) => Number(cost?.total) > 0);
  const priceOf = ({ cost, calls }: Score) => (isPriced ? Number(cost?.total) : calls);
  const isHeldOut = splitInHalves(cases);
  const choosing = <Item>(items: Item[]) => items.filter((_, at) => !isHeldOut[at]);
  const heldOut = <Item>(items: Item[]) => items.filter((_, at) => isHeldOut[at]);

  const scored = [];
  const replayer = new Replayer();
  for (const candidate of candidatesFor(settings, choosing(cases), priceOf)) {
    // The search takes seconds on thousands of cases. Yielding lets a signal end it.
    if (scored.length % 16 === 0) await nextEventLoopTurn();
    signal?.throwIfAborted();
    const trials = trialsOf(candidate, cases, replayer);
    const { agents, rules, escalate } = candidate;
    const described = { label: labelOf(candidate), agents, ...rules, ...(escalate !== undefined && { escalate }) };
    const alternative: Alternative = { ...described, ...scoreOf(trials), isEfficient: false };
    scored.push({ candidate, alternative, half: scoreOf(choosing(trials)) });
  }

  // The sort is stable, and simpler candidates come first, so they win a tie.
  const order = (a: Score, b: Score) => priceOf(a) - priceOf(b) || b.correct - a.correct;
  const alternatives = scored.map(({ alternative }) => alternative).sort(order);
  let mostCorrect = 0;
  for (const alternative of alternatives) {
    alternative.isEfficient = alternative.correct > mostCorrect;
    mostCorrect = Math.max(mostCorrect, alternative.correct);
  }

  const target = scoreOf(choosing(ensemble));
  const [chosen] = scored
    .filter(({ candidate }) => allowsSolo || candidate.rules)
    .filter(({ half }) => half.correct >= target.correct && priceOf(half) < priceOf(target))
    .sort((a, b) => order(a.half, b.half));
  if (!chosen || target.correct === 0 || cases.length < minCasesToChoose) return { alternatives };

  const [trials, baseline] = [trialsOf(chosen.candidate, heldOut(cases), replayer), heldOut(ensemble)];
  const marksOf = (trials: Trial[]) => trials.map(({ correct }) => correct);
  const check = {
    ids: heldOut(cases).map(({ row }) => row.id),
    alternative: scoreOf(trials),
    ensemble: scoreOf(baseline),
    difference: pairedDifference(marksOf(trials), marksOf(baseline)),
  };
  const cheapestBy = isPriced ? "cost" : "calls";
  return { alternatives, recommendation: { alternative: chosen.alternative, cheapestBy, heldOut: check } };
}

function candidatesFor({ status, agents }: SearchSettings, choosing: ScoredCase[], priceOf: (score: Score) => number) {
  const reserves = agents.filter((agent) => agent === reserveOf(status));
  const panel = agents.filter((agent) => !reserves.includes(agent));
  if (hasCopies(status)) {
    const leading = panel.filter((agent, at) => status.agents[at]?.name === agent);
    return candidatesAmongCopies(leading, reserves);
  }
  const members = panel.map((agent) => {
    const score = scoreOf(trialsOf({ agents: [agent] }, choosing));
    return { agent, correct: score.correct, price: priceOf(score) };
  });
  const candidates = candidatesAmong(panel, shortlist(members), reserves);
  return candidates.sort((a, b) => a.agents.length - b.agents.length);
}

/** Marks half of the cases by a hash of the prompt, so that neither the file's order nor any answer decides the split. */
function splitInHalves(cases: ScoredCase[]): boolean[] {
  const hashes = cases.map((scored) => createHash("sha256").update(JSON.stringify(scored.prompt)).digest("hex"));
  const ranked = [...hashes.entries()].sort(([, a], [, b]) => (a < b ? -1 : Number(a > b)));
  const second = new Set(ranked.slice(Math.ceil(cases.length / 2)).map(([at]) => at));
  return cases.map((_, at) => second.has(at));
}

function trialsOf(candidate: Candidate, cases: ScoredCase[], replayer = new Replayer()): Trial[] {
  return cases.map((scored) => {
    const { turns, replayed } = replayer.run(candidate, scored);
    const costs = [];
    let [calls, durationMs] = [0, 0];
    for (const step of replayed.steps) {
      let slowestMs = 0;
      for (const at of step) {
        const turn = turns[at];
        if (!turn) continue;
        costs.push(turn.cost);
        calls += turn.calls;
        slowestMs = Math.max(slowestMs, turn.durationMs);
      }
      durationMs += slowestMs;
    }
    const correct = replayed.winner !== undefined && turns[replayed.winner]?.correct === true;
    return { correct, failed: replayed.failed, costs, calls, durationMs };
  });
}

/** A panel's answers to one case. `pattern` is the ballots as text. */
interface PanelAnswers {
  turns: MarkedTurn[];
  ballots: Ballot[];
  pattern: string;
}

/** Replays each pattern of agreement once, since thousands of cases share far fewer patterns. */
class Replayer {
  readonly #outcomes = new Map<string, Replayed>();
  /** The answers of the last panel, by case. Candidates that share a panel follow one another. */
  #answers = new Map<ScoredCase, PanelAnswers>();
  #panel: string[] = [];

  /** `turns` has the panel's answers in listed order, and then that of the `escalate` member. */
  run({ agents, rules, escalate }: Candidate, scored: ScoredCase): { turns: MarkedTurn[]; replayed: Replayed } {
    const { turns, ballots, pattern } = this.#answersOf(agents, scored);
    if (!rules) return { turns, replayed: { steps: [[0]], winner: 0, failed: turns[0]?.error !== undefined } };
    const reserve = escalate === undefined ? undefined : scored.turns.get(escalate);
    const last = reserve && (abstentionOf(reserve) ?? agents.length);
    const key = `${rules.threshold} ${rules.dispatch} ${last} ${pattern}`;
    let replayed = this.#outcomes.get(key);
    if (!replayed) {
      replayed = replay(last === undefined ? ballots : [...ballots, last], rules, last !== undefined);
      this.#outcomes.set(key, replayed);
    }
    return { turns: reserve ? [...turns, reserve] : turns, replayed };
  }

  #answersOf(agents: string[], scored: ScoredCase): PanelAnswers {
    if (agents !== this.#panel) [this.#panel, this.#answers] = [agents, new Map()];
    const known = this.#answers.get(scored);
    if (known) return known;
    const turns = agents.map((agent) => scored.turns.get(agent)).filter((turn) => turn !== undefined);
    const ballots = ballotsOf(turns, scored);
    const answers = { turns, ballots, pattern: ballots.join() };
    this.#answers.set(scored, answers);
    return answers;
  }
}

const abstentionOf = ({ error, reading }: MarkedTurn) =>
  error ? "failed" : reading.answer === null ? "unreadable" : undefined;

/**
 * Groups a smaller panel's answers afresh, because `5` joins `5 kg` or `5 g` depending on who else is there. If the
 * ensemble compares answers by another rule than value, the groups that it formed are kept.
 */
function ballotsOf(turns: MarkedTurn[], { isGroupedByValue }: ScoredCase): Ballot[] {
  const counted = turns.map(({ countedAs, reading }) => countedAs ?? reading.answer);
  const groups = isGroupedByValue
    ? groupAnswers(turns.map(({ reading }) => reading.answer))
    : counted.map((answer) => counted.indexOf(answer));
  return turns.map((turn, at) => abstentionOf(turn) ?? groups[at] ?? at);
}
