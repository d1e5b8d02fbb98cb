import { defineTool } from "troupe";
import { manualClock } from "troupe/testing";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { calling, troupeWithTools } from "../../test/calling-model.ts";

const payment = (options) =>
  defineTool({
    name: "pay",
    input: z.object({ usd: z.number() }),
    needsApproval: true,
    run: vi.fn(({ usd }) => `paid ${usd}`),
    ...options,
  });

test("a call shows in the stream and in approvals(), and runs only after decide", async () => {
  const pay = payment();
  const { troupe } = await troupeWithTools([pay]);
  const types = [];
  for await (const event of troupe.stream("x", calling(["pay", { usd: 5 }]))) {
    types.push(event.type);
    if (event.type === "reply") expect(event.reply.text).toBe('["paid 5"]');
    if (event.type !== "approval") continue;
    expect(event.approval).toMatchObject({ tool: "pay", input: { usd: 5 }, toolUseId: "call_0", needs: "approval" });
    expect(await troupe.approvals()).toEqual([event.approval]);
    expect(pay.run).not.toHaveBeenCalled();
    await troupe.decide(event.approval.id, { approve: true });
  }
  expect(types.filter((type) => /tool|approval/.test(type))).toEqual(["tool_use", "approval", "tool_result"]);
  expect(await troupe.approvals()).toEqual([]);
});

test("an approval has the callId that its tool gets", async () => {
  const { troupe, results, nextApproval } = await troupeWithTools([payment({ run: (_, { callId }) => callId })]);
  const shown = results(["pay", { usd: 5 }]);
  const { id, callId } = await nextApproval();
  await troupe.decide(id, { approve: true });
  expect(await shown).toEqual([callId]);
});

test.each([undefined, null, 0, ""])("a predicate that gives %j has not said no, so the call waits", async (given) => {
  const pay = payment({ needsApproval: () => given });
  const { troupe, results } = await troupeWithTools([pay]);
  troupe.on("approval.requested", ({ id }) => troupe.decide(id, { approve: false }));
  expect(await results(["pay", { usd: 500 }])).toEqual(["The call was denied."]);
  expect(pay.run).not.toHaveBeenCalled();
});

test("a denial with an output is refused, and the call goes on waiting", async () => {
  const { troupe, nextApproval } = await troupeWithTools([payment()]);
  await troupe.tell("x", calling(["pay", { usd: 5 }]));
  const { id } = await nextApproval();
  await expect(troupe.decide(id, { approve: false, output: "No." })).rejects.toMatchObject({
    code: "invalid_input",
    message: expect.stringContaining("reason"),
  });
  expect(await troupe.approvals()).toMatchObject([{ id }]);
});

test("each call has its own decision, even under one id, and a denial reaches the model", async () => {
  const pay = payment({ needsApproval: async ({ usd }) => usd > 10 });
  const { troupe, results } = await troupeWithTools([pay]);
  troupe.on("approval.requested", ({ id, input }) =>
    troupe.decide(id, input.usd < 100 ? { approve: true } : { approve: false, reason: "Too much." }),
  );
  expect(await results(["pay", { usd: 1 }], ["pay", { usd: 50 }, "same"], ["pay", { usd: 500 }, "same"])).toEqual([
    "paid 1",
    "paid 50",
    expect.stringContaining("denied: Too much."),
  ]);
  expect(pay.run).toHaveBeenCalledTimes(2);
});

test("a predicate that throws runs nothing, and bad arguments ask nobody", async () => {
  const pay = payment({ needsApproval: () => Promise.reject(new Error("no policy")) });
  const { results } = await troupeWithTools([pay]);
  expect(await results(["pay", { usd: 1 }], ["pay"])).toEqual([
    expect.stringContaining("no policy"),
    expect.stringContaining("Invalid arguments"),
  ]);
  expect(pay.run).not.toHaveBeenCalled();
});

test("neither the watchdog nor the tool's timeout runs during the wait", async () => {
  const clock = manualClock();
  const { troupe, results, nextApproval } = await troupeWithTools([payment({ timeoutMs: 100 })], {
    clock,
    agent: { turnTimeoutMs: 1000 },
  });
  const shown = results(["pay", { usd: 5 }]);
  const { id } = await nextApproval();
  await clock.advance(3_600_000);
  await troupe.decide(id, { approve: true });
  expect(await shown).toEqual(["paid 5"]);
});

test("a call that nobody decides is denied", async () => {
  const clock = manualClock();
  const { results, nextApproval } = await troupeWithTools([payment()], {
    clock,
    ensemble: { limits: { approvalTimeoutMs: 5000 } },
  });
  const shown = results(["pay", { usd: 5 }]);
  await nextApproval();
  await clock.advance(5000);
  expect(await shown).toEqual([expect.stringContaining("denied: Nobody decided in time")]);
});

test("a cancel withdraws the approval", async () => {
  const pay = payment();
  const { troupe, nextApproval } = await troupeWithTools([pay]);
  const token = await troupe.tell("x", calling(["pay", { usd: 5 }]));
  const { id } = await nextApproval();
  await troupe.cancel("x", token);
  await expect(troupe.decide(id, { approve: true })).rejects.toMatchObject({ code: "not_found" });
  expect(pay.run).not.toHaveBeenCalled();
});

test.each([
  [{ approve: true, output: { city: "Oslo" } }, '{"city":"Oslo"}'],
  [{ approve: true, output: null }, "null"],
  [{ approve: false }, "The call was denied."],
])("a tool with no run is answered by the caller: %j", async (decision, expected) => {
  const { troupe, results, nextApproval } = await troupeWithTools([{ name: "locate" }]);
  const shown = results(["locate"]);
  const { id, needs } = await nextApproval();
  await troupe.decide(id, decision);
  expect([needs, await shown]).toEqual(["output", [expect.stringContaining(expected)]]);
});
