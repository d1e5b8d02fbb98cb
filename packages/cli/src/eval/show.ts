import type { Alternative, Evaluation, Recommendation, Score } from "@troupe/troupe";
import { describeDifference, describePrice, pairedDifference, percent, textOfValue } from "@troupe/troupe/eval";
import { wrap } from "../output/columns.ts";
import { counted, formatCost, formatDuration, grouped } from "../output/figures.ts";
import { oneLine, preview } from "../output/plain-text.ts";
import type { Screen } from "../output/screen.ts";
import { callsPerCase, costPerThousand, dollars, range } from "../report/figures.ts";
import { choiceOf } from "./recommended-config.ts";
import { aligned, inOrder } from "./table.ts";

const maxMembers = 20;
const maxAlternatives = 8;
const maxWrongCases = 5;

const methods: Record<Evaluation["grading"]["method"], string> = {
  value: "graded by value",
  contains: "graded by contains",
  pattern: "graded by pattern",
  function: "graded by your function",
  judge: "model-labelled by a judge",
};

/** Prints evaluations for a person to read. */
export function showEvaluations(evaluations: readonly Evaluation[], screen: Screen): void {
  for (const [index, evaluation] of evaluations.entries()) {
    if (index > 0) screen.print("\n");
    showEvaluation(evaluation, screen);
  }
  if (evaluations.length > 1) showComparison(evaluations, screen);
}

function showEvaluation(evaluation: Evaluation, screen: Screen): void {
  const { name, cases, grading, members, summary, notes, recommendation } = evaluation;
  screen.print(`${oneLine(name)} · ${counted(cases, "case")} · ${methods[grading.method]}`, "bold");
  if (cases > 0) {
    const rows = members.slice(0, maxMembers).map(({ agent, askedEveryCase, ...score }): ScoreRow => {
      const remark = askedEveryCase ? undefined : `only ${grouped(score.cases)} of ${counted(cases, "case")}`;
      return { label: `  ${preview(agent, 40)}`, score, remark, style: askedEveryCase ? undefined : "dim" };
    });
    screen.print("\n");
    showScores([{ label: preview(name, 42), score: evaluation, style: "bold" }, ...rows], screen);
    if (members.length > maxMembers) screen.print(`  and ${members.length - maxMembers} more, in --json`, "dim");
  }
  screen.print("\n");
  // One sentence a line is easier to scan than a paragraph.
  for (const sentence of summary.split(/(?<=(?:\d%?|chance|no case)\.) /)) showText(sentence, screen);
  if (grading.cost !== undefined) showText(`Apart from that, the judge's marks: ${formatCost(grading.cost)}.`, screen);
  if (notes.length > 0) screen.print("\n");
  for (const note of notes) showText(preview(note, 500), screen, "yellow");
  showWrongCases(evaluation, screen);
  showAlternatives(evaluation, screen);
  if (recommendation) showRecommendation(evaluation, recommendation, screen);
  showTarget(evaluation, screen);
  showConfig(evaluation, screen);
}

type Style = Parameters<Screen["print"]>[1];

interface ScoreRow {
  label: string;
  score: Score;
  remark?: string | undefined;
  style?: Style;
}

/** With `labelLast`, a long label cannot push the figures off a narrow screen. */
function showScores(rows: ScoreRow[], screen: Screen, { labelLast = false } = {}): void {
  const header = ["", "accuracy", "95% interval", "$/1,000", "calls", "median", "p95", ""];
  const cells = rows.map(({ label, score, remark }) => {
    const { cases, accuracy, interval, failed, latency } = score;
    const remarks = [remark ?? [], failed > 0 ? `${grouped(failed)} failed` : []].flat().join(", ");
    if (cases === 0) return [label, "", "", "", "", "", "", "never asked"];
    const spending = [dollars(costPerThousand(score)), callsPerCase(score).toFixed(1)];
    const times = [latency.medianMs, latency.p95Ms].map(formatDuration);
    return [label, percent(accuracy), range(interval), ...spending, ...times, remarks];
  });
  const moved = ([label, ...rest]: string[]) => [
    ...rest.slice(0, -1),
    [label, rest.at(-1)].filter(Boolean).join(" · "),
  ];
  const table = [header, ...cells].map((row) => (labelLast ? moved(row) : row));
  const lines = aligned(table, (column) => (column === 0 && !labelLast) || column === (table[0]?.length ?? 0) - 1);
  for (const [at, line] of lines.entries()) screen.print(line, at === 0 ? "dim" : rows[at - 1]?.style);
}

function showText(text: string, screen: Screen, style?: Style): void {
  for (const line of wrap(inOrder(text), process.stdout.columns || Infinity)) screen.print(line, style);
}

function showHeading(text: string, screen: Screen): void {
  screen.print("\n");
  showText(text, screen, "bold");
}

function showWrongCases({ rows }: Evaluation, screen: Screen): void {
  const wrong = rows.filter(({ correct }) => !correct);
  if (wrong.length === 0) return;
  const isCut = wrong.length > maxWrongCases;
  showHeading(
    `Wrong: ${counted(wrong.length, "case")}${isCut ? ` (the first ${maxWrongCases}; --report has more)` : ""}`,
    screen,
  );
  const hasMembers = rows.some(({ members }) => members.length > 0);
  const cells = wrong.slice(0, maxWrongCases).map(({ id, prompt, expected, answer, error, members }) => {
    const right = members.filter(({ correct }) => correct).map(({ agent }) => agent);
    const given = error ? `(failed: ${error.code})` : preview(answer ?? "(no answer)", 24);
    const asked = [preview(String(id), 12), preview(prompt, 30), preview(textOfValue(expected), 16)];
    return [...asked, given, hasMembers ? preview(right.join(", ") || "nobody", 30) : ""];
  });
  const header = ["case", "prompt", "expected", "answer", hasMembers ? "right were" : ""];
  for (const [at, line] of aligned([header, ...cells], () => true).entries())
    screen.print(line, at === 0 ? "dim" : undefined);
}

function showAlternatives({ alternatives, recommendation, target }: Evaluation, screen: Screen): void {
  const efficient = alternatives.filter(({ isEfficient }) => isEfficient);
  if (alternatives.length < 2 || efficient.length === 0) return;
  const step = Math.max(1, (efficient.length - 1) / (maxAlternatives - 1));
  const picked = new Set(Array.from({ length: maxAlternatives }, (_, at) => efficient[Math.round(at * step)]));
  const remarkOn = (alternative: Alternative) =>
    [
      ...(alternative === recommendation?.alternative ? ["chosen"] : []),
      ...(alternative === target?.alternative ? ["for the target"] : []),
    ].join(", ");
  const rows = alternatives
    .filter((alternative) => picked.has(alternative) || remarkOn(alternative))
    .map((score): ScoreRow => {
      const remark = remarkOn(score);
      return { label: preview(score.label, 160), score, ...(remark !== "" && { remark, style: "green" }) };
    });
  showHeading(`The best at each price, of ${grouped(alternatives.length)} ways to use the same answers`, screen);
  showScores(rows, screen, { labelLast: true });
  showText("These were picked on the cases that score them, so they may look better than they are.", screen, "dim");
}

function showRecommendation({ name, cases }: Evaluation, recommendation: Recommendation, screen: Screen): void {
  const { alternative, cheapestBy, heldOut } = recommendation;
  const count = heldOut.ids.length;
  const isWorse = heldOut.difference.finding === "worse";
  const title = cheapestBy === "cost" ? "The cheapest that was as good" : "The fewest calls that were as good";
  showHeading(`${title} on ${counted(cases - count, "case")}: ${alternative.label}`, screen);
  const price = describePrice(heldOut.alternative, heldOut.ensemble);
  const scores = `${percent(heldOut.alternative.accuracy)} against ${percent(heldOut.ensemble.accuracy)} for ${name}`;
  showText(`On the other ${grouped(count)} it scores ${scores}${price ? `, with ${price}` : ""}.`, screen);
  showText(describeDifference("It", name, heldOut.difference, count).replace("whether It", "whether it"), screen);
  if (isWorse) showText("It did not hold up, so take it only if the saving is worth that loss.", screen, "yellow");
}

function showTarget({ target, alternatives }: Evaluation, screen: Screen): void {
  if (!target) return;
  const { minAccuracy, alternative } = target;
  const above = `whose interval starts above ${percent(minAccuracy)}`;
  if (alternative) {
    showHeading(`The cheapest ${alternative.threshold ? "panel " : ""}${above}: ${alternative.label}`, screen);
    showText(`It scores ${percent(alternative.accuracy)}. Confirm that on other cases.`, screen);
  } else {
    showHeading(`There is no panel ${above}`, screen);
    showText("More cases make the intervals narrower.", screen);
  }
  const cheapest = alternatives.find(({ interval: [low] }) => low > minAccuracy);
  if (!cheapest || cheapest === alternative) return;
  const advice = "It was scored with the vote's prompt, so write it as an ensemble of its own, and evaluate that.";
  showText(`${cheapest.label} starts above it${alternative ? " too, and costs no more" : ""}. ${advice}`, screen);
}

function showConfig(evaluation: Evaluation, screen: Screen): void {
  const { alternative, yaml } = choiceOf(evaluation);
  if (!alternative) return;
  if (yaml) screen.print(`\n# The config for ${oneLine(alternative.label)}. --save FILE writes it to a file.\n${yaml}`);
  const { agents, escalate, threshold, dispatch } = alternative;
  if (yaml || !threshold) return;
  const reserve = escalate === undefined ? "" : `, make ${escalate} the escalate member`;
  const settings = `threshold: ${threshold}, dispatch: ${dispatch}, rounds: 1, earlyStop: false`;
  showText(`To use it, keep the agents ${agents.join(", ")}${reserve}, and set ${settings}.`, screen);
}

/** Compares each ensemble with the most accurate, case by case. One that skipped cases cannot be paired with it. */
function showComparison(evaluations: readonly Evaluation[], screen: Screen): void {
  showHeading("Side by side", screen);
  const rows = evaluations.map((score): ScoreRow => {
    const remark = score.skipped > 0 ? `only ${counted(score.cases, "case")}` : undefined;
    return { label: preview(score.name, 42), score, remark };
  });
  showScores(rows, screen);
  const [best, ...others] = evaluations.filter(({ skipped }) => skipped === 0).sort((a, b) => b.correct - a.correct);
  if (!best || others.length === 0) return;
  screen.print("\n");
  const marksOf = ({ rows }: Evaluation) => rows.map(({ correct }) => correct);
  for (const other of others)
    showText(
      describeDifference(best.name, other.name, pairedDifference(marksOf(best), marksOf(other)), best.cases),
      screen,
    );
}
