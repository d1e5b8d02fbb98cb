import { listNames, type Status } from "@troupe/core";
import { sameAnswer } from "@troupe/strategies";
import { minCasesToChoose } from "./alternatives.ts";
import type { Asked } from "./ask-all.ts";
import { maxSearched } from "./candidates.ts";
import type { CaseResult, Evaluation, MemberScore } from "./evaluation.ts";
import { textOfValue } from "./grading.ts";
import type { Grader } from "./options.ts";
import { hasCopies, reserveOf } from "./panel-spec.ts";
import { looksReformatted } from "./reformatted.ts";
import type { MarkedCase } from "./run-case.ts";
import { counted, describeDifference, describePrice, percent } from "./wording.ts";

type Figures = Omit<Evaluation, "summary" | "notes">;

export function summaryOf(figures: Figures): string {
  const { name, cases, correct, accuracy, interval, members, versusBest, grading } = figures;
  if (cases === 0) return `${name} was asked no case.`;
  const labelled = grading.modelLabelled ? ", by model-labelled marks" : "";
  const range = `95% interval ${percent(interval[0])} to ${percent(interval[1])}`;
  const score = `${name} got ${correct.toLocaleString("en")} of ${counted(cases, "case")} right${labelled}: ${percent(accuracy)}, ${range}.`;
  const best = members.find(({ agent }) => agent === versusBest?.agent);
  if (!versusBest || !best) return score;
  const among = members.every(({ askedEveryCase }) => askedEveryCase) ? "" : " of those asked every case";
  const price = describePrice(figures, best);
  const difference = describeDifference(name, `${best.agent}, its best member${among}`, versusBest, cases);
  const caution = cautionAbout(best, figures);
  return [score, difference, price && `${name} takes ${price} of ${best.agent}.`, caution].filter(Boolean).join(" ");
}

/** Warns if the true best member may be one that was not asked every case, and so is left out of the comparison. */
function cautionAbout(best: MemberScore, { name, cases, members }: Figures): string | undefined {
  const [ahead] = members.filter(({ correct }) => correct > best.correct).sort((a, b) => b.correct - a.correct);
  if (ahead)
    return `${ahead.agent} got more right than ${best.agent} from fewer cases, so this comparison flatters ${name}.`;
  const rivals = members.filter((member) => member.correct + cases - member.cases > best.correct);
  if (rivals.length === 0) return undefined;
  return `Asked every case, ${listNames(rivals.map(({ agent }) => agent))} might do better than ${best.agent}.`;
}

/** Says how many cases expect an answer that the vote cannot give. It needs no answers, so it can be said first. */
export function noteOnLabels(
  cases: readonly Pick<CaseResult, "id" | "expected">[],
  { verdicts }: Status,
  grader: Grader | Evaluation["grading"]["method"] = "value",
): string | undefined {
  if (grader !== "value" || !Array.isArray(verdicts) || verdicts.length === 0) return undefined;
  const outside = cases.filter(({ expected }) => verdicts.every((one) => !sameAnswer(one, textOfValue(expected))));
  const [first] = outside;
  if (!first) return undefined;
  const example = `${first.id} ("${textOfValue(first.expected)}")`;
  return `In ${counted(outside.length, "case")}, such as ${example}, the expected answer is none of the verdicts (${listNames(verdicts)}), so no answer can be right.`;
}

interface Circumstances {
  status: Status;
  asked: Asked;
  marked: MarkedCase[];
  metUnknownPrice: boolean;
  /** The key whose value is code, if that kept the recommendation from being written as YAML. */
  code: string | undefined;
}

/** The limits of a run, most serious first. */
export function notesOn(figures: Figures, { status, asked, marked, metUnknownPrice, code }: Circumstances): string[] {
  const { cases, failed, skipped, members, rows, alternatives, recommendation, target, grading } = figures;
  const notes: string[] = [];
  const note = (applies: unknown, text: string) => applies && notes.push(text);

  const why = metUnknownPrice ? "a price is unknown, so the cap on spending cannot be kept" : "of the cap on spending";
  note(skipped, `${counted(skipped, "case")} of ${cases + skipped} did not run, because ${why}.`);
  const first = rows.find(({ error }) => error)?.error;
  note(failed, `${counted(failed, "request")} failed, counted as wrong. The first (${first?.code}): ${first?.message}`);
  const failing = members.filter(({ failed }) => failed > 0).map(({ agent, failed }) => `${agent} ${failed}`);
  note(failing.length, `Failed turns count as wrong for their member: ${failing.join(", ")}.`);
  note(grading.unmarked, `The judge gave no mark to ${counted(grading.unmarked ?? 0, "answer")}, counted as wrong.`);
  const cutOff = marked.filter(({ outcome }) => outcome.status === "completed" && outcome.reply.stopReason !== "end");
  note(cutOff.length, `${counted(cutOff.length, "answer")} reached the token limit.`);

  const { verdicts } = status;
  const onLabels = noteOnLabels(rows, status, grading.method);
  if (onLabels) notes.push(onLabels);
  const reformatted = rows.filter(
    ({ correct, expected, answer }) => !correct && answer && looksReformatted(textOfValue(expected).trim(), answer),
  );
  const example = `case ${reformatted[0]?.id} expects ${reformatted[0]?.expected} and got ${reformatted[0]?.answer}`;
  note(
    reformatted.length,
    `A spreadsheet may have rewritten the expected answer of ${counted(reformatted.length, "case")}, counted as wrong: ${example}. Format that column as text, and write the values as the model does.`,
  );
  const repeats = cases - new Set(marked.map((one) => JSON.stringify(one.case.prompt))).size;
  note(repeats, `An earlier case has the same prompt as ${counted(repeats, "case")}, so the intervals are too narrow.`);

  const partial = members.filter(({ askedEveryCase }) => !askedEveryCase).map(({ agent }) => agent);
  const isVote = marked.some(({ isVote }) => isVote);
  const remedy = isVote ? " To ask every member, give --ask-all (in code, askAll)." : "";
  note(partial.length, `Not asked every case, and so not compared: ${listNames(partial)}.${remedy}`);
  note(
    asked.variant === "all",
    "The vote waited for its whole panel, to score each member. In use it may stop sooner, and so cost less and take less time.",
  );
  note(cases && figures.cost === null, "A price is unknown. Set price on that member to see costs.");

  const panel = members.filter(({ agent, askedEveryCase }) => askedEveryCase && agent !== reserveOf(status));
  const isBounded = alternatives.length > 0 && panel.length > maxSearched && !hasCopies(status);
  note(isBounded, `Smaller panels were drawn from ${maxSearched} members: the most accurate and the cheapest.`);
  if (alternatives.length > 0 && !recommendation && figures.correct > 0) {
    const isTooFew = cases < minCasesToChoose;
    note(isTooFew, `Choosing among the alternatives takes at least ${minCasesToChoose} cases.`);
    note(!isTooFew, "No cheaper alternative was as good on the half of the cases that is used for choosing.");
  }
  const offered = [recommendation?.alternative, target?.alternative].filter((offer) => offer !== undefined);
  const decidesAlways = offered.some(({ threshold }) => threshold === "plurality") && Array.isArray(verdicts);
  note(
    decidesAlways,
    "The cheaper alternative is a plurality, which gives a verdict without a majority. Do not use it where a gate must fail closed.",
  );
  const writes = offered.length > 0 && status.agents.some(({ role }) => role === "synthesize");
  note(writes, "The alternatives leave out synthesize, whose cost is a part of the ensemble's.");
  note(code, `The cheaper alternative is not given as YAML, because its config has code under "${code}".`);
  return notes;
}
