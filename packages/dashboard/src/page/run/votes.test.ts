import { createTroupe } from "troupe";
import { expect, test } from "vitest";
import { runOf } from "./run.ts";
import { roundsOf } from "./votes.ts";

const says = (name, ...replies) => ({ name, backend: "script", replies });

/** Each round's votes, as read from a real request's record. */
async function votesOf(panel, others = {}, stored = (details) => details) {
  const spec = { strategy: "consensus", threshold: "unanimous", earlyStop: false, ...panel };
  const troupe = await createTroupe({ ensembles: { panel: spec, ...others } }, { env: {} });
  const { token, details } = await troupe.ask("panel", "Ship it?");
  const { turns } = runOf("panel", await troupe.request("panel", token));
  const status = await troupe.status("panel");
  await troupe.close();
  return roundsOf(turns, status, stored(details)).map((round) =>
    Object.fromEntries([...round].map(([name, { vote }]) => [name, vote?.verdict])),
  );
}

const verdicts = ["yes", "no"];

test.each([
  ["Fine.\nVERDICT: yes", "yes"],
  ["Fine.\n**Verdict:** yes.", "yes"],
  ["VERDICT: no\nOn reflection:\nVERDICT: yes", "yes"],
  ["Fine.\nVERDICT: Yes", "yes"],
  ["Fine.\n## Verdict\nyes", "yes"],
  ['{"reasons": "fine", "verdict": "yes"}', "yes"],
  ["All in all my verdict is yes.", "yes"],
  ["VERDICT: yes, if the tests pass", null],
  ["Hm.\nVERDICT: perhaps", null],
  ["I cannot say.", null],
])("an earlier round's vote is the one that the engine counted: %j", async (text, verdict) => {
  const agents = [says("a", text, "VERDICT: no"), says("b", "Risky.\nVERDICT: no")];
  expect(await votesOf({ verdicts, agents })).toEqual([
    { a: verdict, b: "no" },
    { a: "no", b: "no" },
  ]);
});

test("members that give the same reasons keep their own votes", async () => {
  const agents = [says("a", "Hm.\nVERDICT: yes"), says("b", "Hm.\nVERDICT: no"), says("c", "Hm.\nVERDICT: yes")];
  const round = { a: "yes", b: "no", c: "yes" };
  expect(await votesOf({ verdicts, agents, rounds: 2 })).toEqual([round, round]);
});

test("votes that the user's own function reads", async () => {
  const parseVerdict = (text) => (text.includes("👍") ? "yes" : "no");
  expect(await votesOf({ verdicts, parseVerdict, agents: [says("a", "👍", "👎"), says("b", "👎")] })).toEqual([
    { a: "yes", b: "no" },
    { a: "no", b: "no" },
  ]);
});

test("free answers", async () => {
  expect(await votesOf({ agents: [says("a", "Sum.\nANSWER: 41", "ANSWER: 42"), says("b", "ANSWER: 42")] })).toEqual([
    { a: "41", b: "42" },
    { a: "42", b: "42" },
  ]);
});

test("a member that fails abstains in that round", async () => {
  const agents = [
    says("a", { error: "provider_error" }),
    says("b", "VERDICT: yes", "VERDICT: no"),
    says("c", "VERDICT: no"),
  ];
  expect(await votesOf({ verdicts, agents, threshold: 2 })).toEqual([
    { a: null, b: "yes", c: "no" },
    { a: null, b: "no", c: "no" },
  ]);
});

test("members whose names hold a slash", async () => {
  const agents = [says("lab/a", "VERDICT: yes", "VERDICT: no"), says("lab/b", "VERDICT: no")];
  expect(await votesOf({ verdicts, agents })).toEqual([
    { "lab/a": "yes", "lab/b": "no" },
    { "lab/a": "no", "lab/b": "no" },
  ]);
});

test("a member that is an ensemble", async () => {
  const agents = [{ name: "a", ensemble: "inner" }, says("b", "VERDICT: no")];
  const inner = { agent: says("one", "VERDICT: yes", "VERDICT: no") };
  expect(await votesOf({ verdicts, agents }, { inner })).toEqual([
    { a: "yes", b: "no" },
    { a: "no", b: "no" },
  ]);
});

test("a record without earlier votes shows those of its last round", async () => {
  const agents = [says("a", "VERDICT: yes", "VERDICT: no"), says("b", "VERDICT: no")];
  expect(await votesOf({ verdicts, agents }, {}, ({ earlierVotes: _, ...released }) => released)).toEqual([
    { a: undefined, b: undefined },
    { a: "no", b: "no" },
  ]);
});
