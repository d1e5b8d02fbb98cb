import { createTroupe, defineTool } from "troupe";
import { expect, test } from "vitest";
import { z } from "zod";
import { all, failure, stage } from "../../core/test/stage.ts";

const refund = defineTool({
  name: "refund",
  input: z.object({ order: z.string() }),
  needsApproval: ({ order }) => order === "large",
  run: ({ order }) => `paid $& for ${order}`,
});

const scripted = (...replies) => stage({ a: { agent: { backend: "script", tools: [refund], replies } } });

test("a script calls real tools, a step for each, and the next turn goes on after its reply", async () => {
  const call = (order) => ({ tool: "refund", input: { order } });
  const { troupe } = await scripted(call("1"), call("2"), "Done: {{result}}", "No {{result}} here");
  expect((await all(troupe.stream("a", "hi"))).map(({ type, step, text }) => [type, step, text])).toEqual([
    ["tool_use", 1, undefined],
    ["tool_result", 1, undefined],
    ["tool_use", 2, undefined],
    ["tool_result", 2, undefined],
    ["text", 3, "Done: paid $& for 2"],
    ["usage", 3, undefined],
    ["result", 3, "Done: paid $& for 2"],
    ["reply", undefined, undefined],
  ]);
  expect((await troupe.ask("a", "hi")).text).toBe("No {{result}} here");
  expect((await troupe.ask("a", "hi")).text).toBe("Done: paid $& for 2");
});

test("its calls are checked and wait for approval, as a model's do", async () => {
  const { troupe } = await scripted(
    { tool: "refund" },
    "{{result}}",
    { tool: "refund", input: { order: "large" } },
    "{{result}}",
  );
  expect((await troupe.ask("a", "hi")).text).toContain("Invalid arguments");
  const asked = troupe.ask("a", "hi");
  await expect.poll(() => troupe.approvals()).toHaveLength(1);
  await troupe.decide((await troupe.approvals())[0].id, { approve: false, reason: "too much" });
  expect((await asked).text).toBe("The call was denied: too much");
});

test("it can delegate to another ensemble", async () => {
  const agent = {
    backend: "script",
    tools: [{ ensemble: "b" }],
    replies: [{ tool: "b", input: { prompt: "hi" } }, "{{result}}"],
  };
  const { troupe } = await stage({ a: { agent }, b: { agent: { backend: "echo" } } });
  expect((await troupe.ask("a", "go")).text).toBe("echo: hi");
});

test("a script that ends with a call is refused", async () => {
  const ensembles = { a: { agent: { backend: "script", replies: ["one", { tool: "refund" }] } } };
  expect((await failure(createTroupe({ ensembles }))).message).toContain("add a reply after the last one");
});
