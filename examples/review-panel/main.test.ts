// The panel of --clis runs on the real programs in packages/e2e/cli-backends/panel.test.ts.
import { expect, test } from "vitest";
import { mockProvider, run } from "../test/example.ts";

const diff = "--- a/sum.js\n+++ b/sum.js\n-return a + b;\n+return a - b;\n";

test("offline, it lets no change through", async () => {
  const ended = await run(["review-panel"], { input: diff });
  expect(ended).toEqual({ code: 3, stdout: expect.stringMatching(/^CONSENSUS: reject.*\(scripted\)/s), stderr: "" });
});

test.each([
  ["approve", "approve", 0, 3],
  ["reject", "reject", 3, 3],
  ["reject", "approve", 3, 6],
])("on a model, one vote to %s and two to %s give %i, in %i calls", async (one, others, code, calls) => {
  const { env, requests } = await mockProvider((_, request) => ({
    content: `My reasons.\nVERDICT: ${JSON.stringify(request).includes("for bugs") ? one : others}`,
  }));
  expect(await run(["review-panel"], { env, input: diff })).toMatchObject({ code, stderr: "" });
  expect(requests.map((request) => JSON.stringify(request).includes("a - b"))).toEqual(Array(calls).fill(true));
});

test.each([
  [1, "OPENAI_API_KEY", [], { TROUPE_MODEL: "gpt-6.1-terra" }, diff],
  [2, "no diff", [], {}, ""],
  [2, "--cli", ["--cli"], {}, diff],
  [2, "nowhere", [], { TROUPE_MODEL: "nowhere:model" }, diff],
])("it exits with %i when there is no review: %s", async (code, cause, flags, env, input) => {
  expect(await run(["review-panel", ...flags], { env, input })).toEqual({
    code,
    stdout: "",
    stderr: expect.stringContaining(cause),
  });
});

test("it exits with 1 when the provider refuses the reviewers", async () => {
  const { env } = await mockProvider(() => ({ error: { message: "No such model." }, status: 404 }));
  expect(await run(["review-panel"], { env, input: diff })).toMatchObject({ code: 1, stdout: "" });
});
