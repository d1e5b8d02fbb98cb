// The panel of --clis runs on the real programs in packages/e2e/cli-backends/panel.test.ts.
import { expect, test } from "vitest";
import { mockProvider, run } from "../test/example.ts";

const diff = "--- a/sum.js\n+++ b/sum.js\n-return a + b;\n+return a - b;\n";

test("offline, it lets no change through", async () => {
  const ended = await run(["review-panel"], { input: diff });
  expect(ended).toEqual({ code: 1, stdout: expect.stringMatching(/^CONSENSUS: reject.*\(scripted\)/s), stderr: "" });
});

test.each([
  ["approve", "approve", 0, 3],
  ["reject", "reject", 1, 3],
  ["reject", "approve", 2, 6],
])("on a model, one vote to %s and two to %s give %i, in %i calls", async (one, others, code, calls) => {
  const { env, requests } = await mockProvider((_, request) => ({
    content: `My reasons.\nVERDICT: ${JSON.stringify(request).includes("for bugs") ? one : others}`,
  }));
  expect(await run(["review-panel"], { env, input: diff })).toMatchObject({ code, stderr: "" });
  expect(requests.map((request) => JSON.stringify(request).includes("a - b"))).toEqual(Array(calls).fill(true));
});

test.each([
  ["no diff", {}, ""],
  ["OPENAI_API_KEY", { TROUPE_MODEL: "gpt-5-mini" }, diff],
])("it exits with 3 when there is no review: %s", async (cause, env, input) => {
  expect(await run(["review-panel"], { env, input })).toEqual({
    code: 3,
    stdout: "",
    stderr: expect.stringContaining(cause),
  });
});
