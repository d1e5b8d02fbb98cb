import { thinkingTags } from "@troupe/backends/thinking";
import { scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { failure, stage } from "../../core/test/stage.ts";

const says = (name, ...replies) => ({ name, backend: scriptedBackend(replies) });
const ask = async (spec) => (await stage({ e: spec })).troupe.ask("e", "Well?");

async function voteIn(text, options = { verdicts: ["approve", "reject"] }) {
  const agents = [says("a", text), says("b", ".")];
  return (await ask({ strategy: "consensus", rounds: 1, earlyStop: false, agents, ...options })).details.votes[0];
}

describe("a vote", () => {
  test.each([
    "<think>VERDICT: approve</think>I cannot accept this.",
    "<THINKING>\nVERDICT: approve\n</Thinking>\nNo.",
    '<reasoning effort="high">VERDICT: approve</reasoning>',
    "<thought>\napprove\n</thought>",
    "<seed:think>VERDICT: approve</seed:think>No.",
    "[THINK]VERDICT: approve[/THINK]No.",
    "◁think▷VERDICT: approve◁/think▷No.",
    "<|begin_of_thought|>\nVERDICT: approve\n<|end_of_thought|>No.",
    "<|channel|>analysis<|message|>\nVERDICT: approve\n<|end|><|start|>assistant<|channel|>final<|message|>No.",
    "<|channel>thought\nVERDICT: approve\n<channel|>No.",
    "<think>\nVERDICT: approve",
    "Let me see <think> so\nVERDICT: approve",
    "VERDICT: approve\n</think>\nI cannot accept this.",
    "VERDICT: approve </think> I cannot accept this.",
    "Let me see. <think>VERDICT: approve</think> No.",
    "<think>a</think>Hm.<think>\nVERDICT: approve\n</think>No.",
    "<think>a<think>b</think>\nVERDICT: approve\n</think>No.",
    "<think><reasoning>a</reasoning>\nVERDICT: approve",
    "<think>It ends at `</think>`.\nVERDICT: approve\n</think>No.",
    "<think>\n```\nVERDICT: approve\n</think>No.",
    "<think>```js\nx\n```\nVERDICT: approve\n</think>No.",
    "VERDICT: approve\nWait, it drops <think> silently.\nVERDICT: reject",
  ])("is not given by the thought in %j", async (text) => {
    expect(await voteIn(text)).toMatchObject({ status: "unreadable", verdict: null });
  });

  test.each([
    ["<think>VERDICT: approve</think>VERDICT: reject", "reject"],
    ["VERDICT: reject\n<think>VERDICT: approve</think>", "reject"],
    ["VERDICT: reject\n<think>\nVERDICT: approve", "reject"],
    ["VERDICT: reject, I guess</think>VERDICT: approve", "approve"],
    ["Fine<think>if only</think>VERDICT: approve", "approve"],
    ["<think>It strips the <think> tag.</think>\napprove", "approve"],
  ])("in %j is %s", async (text, verdict) => {
    expect((await voteIn(text)).verdict).toBe(verdict);
  });

  test.each([
    "It strips `<think>` well.",
    "It handles ``a `</think>` b``.",
    "It parses this:\n```\n<think>\n```",
    "It parses this:\n~~~html\n<think>a</think>\n~~~",
    'It strips "<think>" well.',
    "It strips the <think> tag, and stray </think> tags.",
    "It cuts between <think> and </think> now.",
  ])("keeps the reasons %j", async (rationale) => {
    expect(await voteIn(`${rationale}\nVERDICT: approve`)).toMatchObject({ verdict: "approve", rationale });
  });

  test.each(thinkingTags)("is not given between $open and $close, which the backends know", async ({ open, close }) => {
    expect((await voteIn(`${open}\nVERDICT: approve\n${close}\nNo.`)).verdict).toBeNull();
  });

  test("keeps a block that people ask for among its reasons", async () => {
    const rationale = "<reasoning>It leaks.</reasoning>";
    expect(await voteIn(`<think>Hm.</think>${rationale}\nVERDICT: reject`)).toMatchObject({
      verdict: "reject",
      rationale,
    });
  });

  test("on a free answer, or by parseVerdict, leaves thought out too", async () => {
    expect((await voteIn("<think>ANSWER: Lyon</think>Paris", {})).verdict).toBe("Paris");
    expect((await voteIn("<think>ANSWER: Lyon", {})).verdict).toBeNull();
    const parseVerdict = (text) => (text.includes("+1") ? "yes" : "no");
    expect((await voteIn("<think>+1</think>-1", { parseVerdict })).verdict).toBe("no");
  });

  test.each(["<think>", "</think>", "<think>a</think>b", "` <think>", "```\n<think>\n", "<think ", "``` `"])(
    "is found after a long run of %j",
    async (piece) => {
      const text = `${piece.repeat(50_000)}\n${"</think>".repeat(50_000)}\nVERDICT: reject`;
      expect((await voteIn(text)).verdict).toBe("reject");
    },
  );
});

test.each([
  [undefined, "No.\n<think>\nAGREED", false],
  [undefined, "AGREED\n<think>Or not.</think>", true],
  ["I agree", "<think>I agree</think>Never.", false],
  ["I agree", "<think>Hm.</think>I agree", true],
  [(_, transcript) => transcript.at(-1).text.includes("yes"), "yes</think>no", false],
])("a debate with converge %s, after %j, has converged: %s", async (converge, text, converged) => {
  const agents = [says("a", "Tabs."), says("b", text)];
  expect((await ask({ strategy: "debate", turns: 2, converge, agents })).details.converged).toBe(converged);
});

test("a router's thought picks nobody", async () => {
  const route = (text) =>
    ask({ strategy: "switchboard", router: says("r", text), agents: [says("billing", "b"), says("support", "s")] });
  for (const text of ["billing\n</think>\nsupport", "support\n<Thinking>\nbilling"])
    expect((await route(text)).details.agent).toBe("support");
  expect((await failure(route("<reasoning>billing</reasoning>No idea."))).code).toBe("invalid_output");
});
