import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { stage } from "../../../core/test/stage.ts";

async function verdictIn(text, verdicts = ["approve", "reject"]) {
  const agents = [text, "."].map((reply) => ({ backend: scriptedBackend([reply]) }));
  const { troupe } = await stage({ c: { strategy: "consensus", verdicts, rounds: 1, earlyStop: false, agents } });
  return (await troupe.ask("c", "Ship it?")).details.votes[0].verdict;
}

test.each([
  ", pending a fix",
  " if the tests pass",
  " (assuming CI is green)",
  ", subject to legal review",
  " after the leak is fixed",
  " unless it breaks the build",
  ", but only with a test",
  " with changes",
  " with minor changes",
  " conditionally",
  " (conditional)",
  "?",
  " - is it tested?",
  " - looks good, as long as the migration runs first",
  ". Just fix the typo first.",
  ". If the tests pass.",
  " - the leak must be fixed",
  " - minor changes required",
  " - no merge until the leak is fixed",
  " - no objections once it is fixed",
  " - nit: rename x, but only if the leak is fixed",
  ", the moment CI is green",
  ", in exchange for a test",
  " on the understanding that a test follows",
  ", insofar as the tests pass",
  ", granted the tests pass",
  ", fix the typo",
  " - fine for staging",
  " - ready on green CI",
  " - a test is a prerequisite",
  " - 1 change requested",
  " as amended",
  ", it is fine less the migration",
  " - all good excluding the migration",
  " - fine outside the parser",
  " - it is mostly fine",
  " the docs only",
  " docs only",
  " - docs only if the build passes",
  " - ensure tests pass",
  " - clean up the imports",
  " - nice work, add a test",
  " - looks good in the event that CI passes",
  " w/ fixes",
  ", sous réserve d'un correctif",
  ", wenn die Tests grün sind",
  ", jeśli testy przejdą",
  "，如果测试通过",
  "\nif the tests pass",
  "\n\nProvided that the leak is fixed.",
  ",\nin exchange for a test",
  "\nin exchange for a test",
  "\n(pending a fix)",
  "\nConditions:\n- add a test",
  "\nBut fix the leak first.",
  "\nFix the leak first.",
  "\n\nLooks good. But only if the migration is reverted.",
  "\n\nGood work. Do not merge until the tests pass.",
  "\n\nRequired changes:\n1. Add tests",
  "\n\nNice change.\n\nPending a fix for the leak.",
  "\n\nThe design is fine. I approve only if the key is rotated.",
  "\n\nIf the leak is fixed, it can be merged.",
  "\nThe code is tidy.\nMy approval is conditional on a test.",
  "\nThe leak must be fixed before merging.",
  "\nTo be clear, my verdict is approve only if it is fixed.",
])("approve%j is unreadable", async (rest) => {
  expect(await verdictIn(`VERDICT: approve${rest}`)).toBeNull();
});

test.each([
  "If the leak is fixed, my verdict is approve.",
  "Once it has tests:\nVERDICT: approve",
  "Assuming CI passes,\napprove",
  "Conditional verdict: approve",
  "I approve only if the leak is fixed.\nVERDICT: approve",
  "My approval is conditional on the fix.\nVERDICT: approve",
  '{"condition": "fix the leak", "verdict": "approve"}',
  "<verdict>approve</verdict> if it is fixed",
  '{"verdict": "approve, pending a fix"}',
  '{"verdict": "approve", "conditions": ["add a test"]}',
  "VERDICT: reject unless it gets a test",
  "VERDICT: reject, pending a fix",
  "VERDICT: reject?",
  "VERDICT: reject, if it crashes",
  "VERDICT: reject, if you find that it crashes",
  "<analysis>\nVERDICT: approve\n</analysis>\nI cannot decide.",
])("%j is unreadable", async (text) => {
  expect(await verdictIn(text)).toBeNull();
});

test.each([
  " - looks good",
  " (nice tests)",
  ". Great work!",
  " ✅ LGTM",
  ", no changes needed",
  " without reservations",
  " unconditionally",
  " - clean, well tested, and documented",
  ", because the fix is correct",
  " — the diff only touches docs",
  "; all tests pass",
  " - error handling is solid",
  " (confidence: 0.9)",
  " with minor nits",
  " after careful review",
  " as is",
  " - good catch on the null check",
  ", happy to merge",
  " - a solid change",
  ", ship it",
  " - it doesn't break the API",
  " - nit: rename x",
  " (minor nits only)",
  " (typo fix)",
  " - docs only",
  " (test-only change)",
  " - it is less code",
  " — correctly handles the edge case",
  " - addresses all review comments",
  " - ready for production",
  ", all checks are green on CI",
  "\nOnly the README changed.",
  "\n\nIf the input is null, the function now returns an empty list.",
  "\n\nAfter this change the parser handles empty input.",
  "\n\nRequired changes: none",
  "\n\nThe function returns early if the list is empty, which is right.",
  "\nIf you like, rename x.",
  "\n- tests pass\n- docs updated",
])("approve%j approves", async (rest) => {
  expect(await verdictIn(`VERDICT: approve${rest}`)).toBe("approve");
});

test.each([
  ["I checked if it compiles.\nVERDICT: approve", "approve"],
  ["If it leaked I would object. It does not.\nVERDICT: approve", "approve"],
  ["After checking the tests, VERDICT: approve", "approve"],
  ["After careful review, my verdict is approve.", "approve"],
  ['{\n"verdict": "approve",\n"reason": "returns early if empty",\n"conditions": []\n}', "approve"],
  ["VERDICT: reject, because it leaks", "reject"],
  ["VERDICT: reject, when x is null it crashes", "reject"],
  ["VERDICT: reject - if the list is empty, the parser throws", "reject"],
  ["VERDICT: reject\n<analysis>Others may say\nVERDICT: approve\n</analysis>", "reject"],
  ["VERDICT: reject - crashes if the list is empty, must be fixed", "reject"],
  ["VERDICT: reject. Why are there no tests?", "reject"],
  ["VERDICT: reject\nIf the list is empty, it crashes.", "reject"],
])("%j is %s", async (text, verdict) => {
  expect(await verdictIn(text)).toBe(verdict);
});

test.each([
  ["VERDICT: billing - invoice question", ["billing", "support"], "billing"],
  ["VERDICT: billing, if it is about the invoice", ["billing", "support"], null],
  ["VERDICT: green, in exchange for a test", ["green", "hold"], null],
  ["VERDICT: approve with changes - fix the typo", ["approve", "approve_with_changes"], "approve_with_changes"],
])("%j among %j is %s", async (text, verdicts, verdict) => {
  expect(await verdictIn(text, verdicts)).toBe(verdict);
});

test.each([" ", "good ", ", ", "'", "\n", "no "])("a condition is found after a long run of %j", async (piece) => {
  expect(await verdictIn(`VERDICT: approve ${piece.repeat(100_000)} if it is fixed`)).toBeNull();
});
