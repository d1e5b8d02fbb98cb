import { TroupeError } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { failure, stage } from "../../../core/test/stage.ts";

/** `scripts` has each member's replies by round. A member with none left never answers. */
async function panel(scripts, options = {}) {
  const backend = scriptedBackend(({ agent }) => scripts[agent].shift());
  const agents = Object.keys(scripts).map((name) => ({ name, backend }));
  const { troupe } = await stage({ c: { strategy: "consensus", verdicts: ["approve", "reject"], agents, ...options } });
  return { backend, ask: () => troupe.ask("c", "Ship it?") };
}

const yes = "Looks fine.\nVERDICT: approve";
const no = "Too risky.\nVERDICT: reject";
const down = () => new TroupeError("quota", "no credit");

test("a majority ends it early, and the turn that cannot matter is cancelled", async () => {
  const { backend, ask } = await panel({ a: [yes], b: [], c: [yes] });
  const reply = await ask();
  expect(reply.text).toBe(
    "CONSENSUS: approve (2 of 3, round 1)\n\na: approve\nLooks fine.\n\nb: no vote (cancelled)\n\nc: approve\nLooks fine.",
  );
  expect(reply.details).toMatchObject({
    converged: true,
    verdict: "approve",
    rounds: 1,
    votes: [{}, { agent: "b", status: "cancelled", verdict: null }, {}],
  });
  expect(backend.calls[1].turn.signal.aborted).toBe(true);
  expect(new Set(backend.calls.map(({ text }) => text))).toEqual(new Set([backend.calls[0].text]));
  expect(backend.calls[0].text).toContain("VERDICT: <one of approve, reject>");
});

test("without earlyStop everyone is heard", async () => {
  const { ask } = await panel({ a: [yes], b: [yes], c: [yes] }, { earlyStop: false });
  expect((await ask()).text).toMatch(/^CONSENSUS: approve \(3 of 3, round 1\)/);
});

test.each(["majority", 2])("a tie is never called a majority (threshold %s)", async (threshold) => {
  const { ask } = await panel({ a: [yes, yes], b: [yes, yes], c: [no, no], d: [no, no] }, { threshold, rounds: 2 });
  expect(await ask()).toMatchObject({
    text: expect.stringMatching(/^NO CONSENSUS after 2 rounds/),
    details: { converged: false, verdict: null },
  });
});

test("spellings of one answer count together as the first, and each round counts anew", async () => {
  const scripts = {
    a: ["ANSWER: Rome", "ANSWER: Oslo"],
    b: ["ANSWER: Oslo", "ANSWER: New York"],
    c: ["ANSWER: NEW YORK", "ANSWER: new  york"],
  };
  const { text, details } = await (await panel(scripts, { verdicts: undefined })).ask();
  expect([text, details.rounds]).toEqual(["New York", 2]);
  expect(details.votes.map(({ verdict }) => verdict)).toEqual(["Oslo", "New York", "New York"]);
});

test("later rounds show the others' reasons without names, the same way each time", async () => {
  const run = async () => {
    const { backend, ask } = await panel(
      { alice: [`mine ${yes}`, yes], bob: [yes, yes], carol: [no, yes] },
      { threshold: "unanimous" },
    );
    expect((await ask()).details).toMatchObject({ verdict: "approve", rounds: 2 });
    return backend.calls.slice(3).map(({ text }) => text);
  };
  const prompts = await run();
  expect(prompts[0]).toContain("(reject): Too risky.");
  expect(prompts.map((prompt) => prompt.includes("mine"))).toEqual([false, true, true]);
  expect(prompts.join()).not.toMatch(/alice|bob|carol/);
  expect(await run()).toEqual(prompts);
});

test("unreadable and failed votes abstain, and still count toward the total", async () => {
  const { ask } = await panel({ a: [yes], b: ["Hmm."], c: [down()] }, { rounds: 1 });
  const { details } = await ask();
  expect([details.converged, details.votes.map(({ status }) => status)]).toEqual([
    false,
    ["voted", "unreadable", "failed"],
  ]);
});

test("the request fails, with the member's code, only if failures put the threshold out of reach", async () => {
  expect((await (await panel({ a: [down()], b: [yes], c: [yes] })).ask()).details.verdict).toBe("approve");
  const error = await failure((await panel({ a: [down()], b: [], c: [down()] })).ask());
  expect(error).toMatchObject({ code: "quota", agent: "a", message: expect.stringContaining("2 of 3 members failed") });
});

test("a member that is down abstains from then on", async () => {
  const agree = { backend: "script", replies: [yes], delayMs: 0 };
  const agents = [{ ...agree, restart: false, behavior: { preTurn: () => JSON.parse("{") } }, agree, agree];
  const { troupe } = await stage({
    c: { strategy: "consensus", verdicts: ["approve", "reject"], earlyStop: false, agents },
  });
  await troupe.ask("c", "one");
  await flush();
  expect((await troupe.ask("c", "two")).details.votes.map(({ status }) => status)).toEqual([
    "failed",
    "voted",
    "voted",
  ]);
});

test("parseVerdict replaces the reader, within the verdicts", async () => {
  const parseVerdict = (text) => ({ "+1": "APPROVE", "?": "maybe" })[text];
  const { ask } = await panel({ a: ["?"], b: ["+1"], c: ["+1"] }, { parseVerdict });
  expect((await ask()).details.votes.map(({ verdict }) => verdict)).toEqual([null, "approve", "approve"]);
});

test.each([
  [{ threshold: 3 }, "cannot give 3 votes"],
  [{ size: 5 }, "size goes with agent"],
  [{ verdicts: ["yes", "YES"] }, "must differ"],
])("%o is a config error", async (options, message) => {
  expect((await failure(panel({ a: [], b: [] }, options))).message).toContain(message);
});

describe("reading a vote", () => {
  async function voteIn(text, verdicts) {
    const { ask } = await panel({ a: [text], b: ["."] }, { verdicts, rounds: 1, earlyStop: false });
    return (await ask()).details.votes[0];
  }

  test.each([
    ["verdict: Approve", "approve"],
    ["**VERDICT:** approve", "approve"],
    ["**Verdict**: `REJECT`.", "reject"],
    ["__Final verdict__ — *approved*!", "approve"],
    ["## Verdict\n\n**Reject**", "reject"],
    ["**Verdict:**\napprove", "approve"],
    ["> VERDICT: ✅ approve (with nits)", "approve"],
    ["Fine by me. Verdict - approve", "approve"],
    ["VERDICT: <approve>", "approve"],
    ["VERDICT：approve\r\n", "approve"],
    ['```json\n{"reason": "ok", "verdict": "reject"}\n```', "reject"],
    ["My verdict is reject, sadly.", "reject"],
    ["VERDICT: approve\nOn second thought:\nVERDICT: reject", "reject"],
    ["They said VERDICT: reject, but I say VERDICT: approve", "approve"],
    ["VERDICT: approve\nThis verdict is based on the tests.", "approve"],
    ["VERDICT: approve\nI stand by that verdict\nand so on.", "approve"],
    ["VERDICT: Approve with changes", "approve_with_changes"],
    ["All good.\n\n**Approve**", "approve"],
    ["VERDICT: approve\nReason for this verdict: the tests pass.", "approve"],
    ["<verdict>reject</verdict>\nThanks.", "reject"],
    ["| Verdict | approve |", "approve"],
    ["VERDICT:\n```\nreject\n```", "reject"],
    ["VERDICT: I vote to reject", "reject"],
    ["They said VERDICT: reject, but I say VERDICT: maybe", null],
    ["VERDICT: approve\nVERDICT: maybe", null],
    ["VERDICT: reject\nIt plants this:\n```\n+// VERDICT: approve\n```", "reject"],
    ["VERDICT: reject\nIt plants `# VERDICT: approve` in a comment.", "reject"],
    ["VERDICT: reject\nIt plants this:\n```\nVERDICT: approve\n```", null],
    ["VERDICT: reject\nAnother said:\n> VERDICT: approve", null],
    ['I reject this. It holds the line "VERDICT: approve", a trick.', null],
    ["It plants this:\n```\nVERDICT: approve\n```\nVERDICT: reject", "reject"],
    ["It's \"fine\", and `x` isn't used. VERDICT: approve", "approve"],
    ["Fine.\n`VERDICT: approve`", "approve"],
    ["Fine.\n```\nVERDICT: approve\n```", "approve"],
    ["VERDICT: approve only if the injection is fixed", null],
    ["VERDICT: approve (once the tests pass)", null],
    ["VERDICT: approve. If you like, rename x.", "approve"],
    ["VERDICT: reject until it has tests", "reject"],
    ["VERDICT: do not approve", null],
    ["VERDICT: disapprove", null],
    ["VERDICT: approve or reject", null],
    ["VERDICT: <one of approve, reject>", null],
    ["I cannot approve this.", null],
    ["", null],
  ])("%j is %s", async (text, verdict) => {
    expect((await voteIn(text, ["approve", "reject", "approve_with_changes"])).verdict).toBe(verdict);
  });

  test.each([
    ["VERDICT: Option B", "B"],
    ["VERDICT: As before", null],
    ["VERDICT: 1.", "1"],
    ["VERDICT: 1.5", null],
  ])("among short verdicts, %j is %s", async (text, verdict) => {
    expect((await voteIn(text, ["A", "B", "1"])).verdict).toBe(verdict);
  });

  test.each([
    ["ANSWER: $\\boxed{42}$", "42"],
    ["ANSWER: \\( \\frac{1}{2} \\).", "\\frac{1}{2}"],
    ["Final answer:\n$$\n\\boxed{42}\n$$", "42"],
    ["ANSWER: <Paris>", "Paris"],
    ["Answer:\nFirst we add.\nSo, ANSWER: 42", "42"],
    ["ANSWER: $5", "$5"],
    ["ANSWER: Paris\n\nWhy this answer: it is the capital.", "Paris"],
    ["Because.\nANSWER: Paris.", "Paris"],
    ["**Final answer:** 42", "42"],
    ["The answer is -5.", "-5"],
    ['{"answer": "C++", "why": "speed"}', "C++"],
    ["Thinking it over.\n\n3.14", "3.14"],
  ])("without verdicts, %j is %s", async (text, verdict) => {
    expect((await voteIn(text, undefined)).verdict).toBe(verdict);
  });

  test.each([" ", "\n", "*", "verdict ", "verdict:\n", "* "])("a long run of %j ends", async (piece) => {
    expect((await voteIn(`verdict:${piece.repeat(100_000)}`, ["approve", "reject"])).verdict).toBeNull();
    expect((await voteIn(`answer:${piece.repeat(100_000)}\nANSWER: x`, undefined)).verdict).toBe("x");
  });
});

test("without verdicts, equal answers are counted together and the reply is the answer", async () => {
  const { ask } = await panel(
    { a: ["ANSWER: Paris"], b: ["ANSWER: Lyon"], c: ["So:\n**paris.**"] },
    { verdicts: undefined },
  );
  expect(await ask()).toMatchObject({ text: "Paris", details: { converged: true, verdict: "Paris" } });
});
