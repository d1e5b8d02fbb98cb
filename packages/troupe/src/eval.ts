// What the command needs to run and show an evaluation. None of it is public.
export { badCases, checkCases } from "./eval/cases.ts";
export { evaluateWith, readyStatus } from "./eval/evaluate.ts";
export { fingerprintOf } from "./eval/fingerprint.ts";
export { textOfValue } from "./eval/grading.ts";
export { type AnswerSource, costOf, type EvalRequest } from "./eval/run-case.ts";
export { SpendingCap } from "./eval/spending-cap.ts";
export { pairedDifference } from "./eval/statistics.ts";
export { noteOnLabels } from "./eval/summary.ts";
export { describeDifference, describePrice, percent, points } from "./eval/wording.ts";
export { failureOf, importModule } from "./files/import-code.ts";
