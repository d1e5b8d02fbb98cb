import { flush } from "troupe/testing";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { gate } from "../../../core/test/stage.ts";
import { lives } from "../../../sqlite/test/lives.ts";
import { until } from "../../../sqlite/test/members.ts";

const replies = [{ tool: "pay", input: { usd: 400 } }, "{{result}}"];

/** A turn that calls `pay`, and stands still before its reply until the last start. */
async function paying(tool) {
  const life = lives();
  const run = vi.fn(() => "paid");
  const start = (changes, delayMs) => {
    const tools = changes ? [{ name: "pay", input: z.object({ usd: z.number() }), run, ...changes }] : [];
    return life.start({ a: { agent: { backend: "script", tools, replies, delayMs } } });
  };
  const troupe = await start(tool, 1000);
  const seen = [];
  troupe.on("turn.event", ({ event }) => seen.push(event.type));
  const token = await troupe.tell("a", "go");
  return {
    run,
    troupe,
    reached: (type) => until(() => seen.includes(type)),
    async redeploy(changes) {
      await life.crash();
      const next = await start(changes);
      return { next, text: async () => (await next.wait("a", token)).text };
    },
  };
}

describe.each([
  ["is gone", {}],
  ["now says no", { needsApproval: () => false }],
])("when the rule that asked for approval %s", (_, changes) => {
  test("a call that was waiting goes on waiting, and its denial holds", async () => {
    const { run, reached, redeploy } = await paying({ needsApproval: () => true });
    await reached("approval");
    const { next, text } = await redeploy(changes);
    for (let left = 5; left > 0; left--) await flush();
    expect(run).not.toHaveBeenCalled();
    await next.decide((await next.approvals())[0].id, { approve: false });
    expect([await text(), run.mock.calls]).toEqual(["The call was denied.", []]);
  });

  test("a call that was denied stays denied", async () => {
    const { run, troupe, reached, redeploy } = await paying({ needsApproval: true });
    await reached("approval");
    await troupe.decide((await troupe.approvals())[0].id, { approve: false });
    await reached("tool_result");
    const { text } = await redeploy(changes);
    expect([await text(), run.mock.calls]).toEqual(["The call was denied.", []]);
  });
});

test.each([
  ["needs approval", { needsApproval: true }],
  ["takes other arguments", { input: z.object({ cents: z.number() }) }],
  ["is gone", undefined],
])("a call that ran keeps its result when its tool now %s", async (_, changes) => {
  const { run, reached, redeploy } = await paying({});
  await reached("tool_result");
  const { next, text } = await redeploy(changes);
  next.on("approval.requested", ({ id }) => next.decide(id, { approve: false }));
  expect([await text(), run.mock.calls.length]).toEqual(["paid", 1]);
});

test.each([
  ["There is no tool", undefined],
  ["Invalid arguments", { input: z.object({ cents: z.number() }) }],
  ["needsApproval threw", { needsApproval: () => Promise.reject(new Error("no policy")) }],
])("a call that the model was told had failed (%s) does not run once it could", async (told, tool) => {
  const { run, reached, redeploy } = await paying(tool);
  await reached("tool_result");
  const { text } = await redeploy({});
  expect([await text(), run.mock.calls]).toEqual([expect.stringContaining(told), []]);
});

test("a delegation keeps its result when its tool is gone", async () => {
  const life = lives();
  const start = (tools, delayMs) =>
    life.start({
      a: {
        agent: { backend: "script", tools, delayMs, replies: [{ tool: "b", input: { prompt: "go" } }, "{{result}}"] },
      },
      b: { agent: { backend: "echo" } },
    });
  const first = await start([{ ensemble: "b" }], 1000);
  for await (const { type, token } of first.stream("a", "go", { idempotencyKey: "k" })) {
    if (type !== "tool_result") continue;
    await life.crash();
    expect(await (await start([])).wait("a", token)).toMatchObject({
      text: "echo: go",
      turns: [{}, { agent: "a/b/b" }],
    });
    return;
  }
  expect.unreachable();
});

describe("when a script pays another sum", () => {
  const config = (usd, run, behavior) => {
    const tools = [{ name: "pay", input: z.object({ usd: z.number() }), needsApproval: true, run }];
    return {
      a: { agent: { backend: "script", tools, behavior, replies: [{ tool: "pay", input: { usd } }, "{{result}}"] } },
    };
  };
  const approvalOf = async (troupe) => {
    await until(async () => (await troupe.approvals()).length);
    return (await troupe.approvals())[0];
  };

  test("an approved call that was interrupted runs again as it was approved", async () => {
    const life = lives();
    const hang = vi.fn(() => new Promise(() => {}));
    const first = await life.start(config(5, hang));
    const token = await first.tell("a", "go");
    await first.decide((await approvalOf(first)).id, { approve: true });
    await until(() => hang.mock.calls.length);
    await life.crash();
    const next = await life.start(config(500, ({ usd }) => `paid ${usd}`));
    expect((await next.wait("a", token)).text).toBe("paid 5");
  });

  test("an approval that a restored backup never had does not stand for the new call", async () => {
    const life = lives();
    const { open, opened } = gate();
    const first = await life.start(config(5, vi.fn(), { preTurn: () => opened }));
    await first.tell("a", "go");
    await life.crash();
    open();
    const lost = await approvalOf(first);
    const restored = await life.start(config(500, vi.fn()));
    expect((await approvalOf(restored)).input).toEqual({ usd: 500 });
    await expect(restored.decide(lost.id, { approve: true })).rejects.toMatchObject({ code: "not_found" });
  });
});
