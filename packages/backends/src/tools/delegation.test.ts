import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { calling, troupeWithTools } from "../../test/calling-model.ts";

const task = ["expert", { prompt: "why?" }];
const withExpert = (expert, entry) => troupeWithTools([{ ensemble: "expert", ...entry }], { ensembles: { expert } });
const spending = () => scriptedBackend(() => ({ text: "because", usage: { inputTokens: 100 } }));

test("the delegate's events and spending belong to the request", async () => {
  const { troupe, requests } = await withExpert({ agent: { backend: spending() } }, { description: "Knows why." });
  const events = [];
  for await (const event of troupe.stream("x", calling(task, task))) events.push(event);
  expect(requests[0].tools[0].function).toMatchObject({ name: "expert", description: "Knows why." });
  expect(events).toContainEqual(expect.objectContaining({ type: "text", text: "because", agent: "x/expert/expert" }));
  expect(events.at(-1).reply).toMatchObject({ text: '["because","because"]', usage: { inputTokens: 220 } });
});

test("its failure, or the end of its own budget, is a result", async () => {
  const failing = await withExpert({ agent: { backend: "script", replies: [{ error: "quota" }] } });
  expect(await failing.results(task, ["expert", { prompt: " " }])).toEqual([
    expect.stringContaining("quota"),
    expect.stringContaining("empty"),
  ]);
  const stages = [{ backend: spending() }, { backend: spending() }];
  const thrifty = await withExpert({ strategy: "pipeline", stages, budget: { maxTokens: 50 } });
  expect(await thrifty.results(task)).toEqual([expect.stringContaining("budget_exceeded")]);
});

test.each([{ maxTurns: 1 }, { maxTokens: 50 }])(
  "the end of the request's budget ends the request: %j",
  async (budget) => {
    const { troupe, requests } = await withExpert({ agent: { backend: spending() } });
    await expect(troupe.ask("x", calling(task), { budget })).rejects.toMatchObject({ code: "budget_exceeded" });
    expect(requests).toHaveLength(1);
  },
);

test("a cancel reaches the delegate", async () => {
  const backend = scriptedBackend();
  const { troupe } = await withExpert({ agent: { backend } });
  const token = await troupe.tell("x", calling(task));
  await expect.poll(() => backend.calls.length, { timeout: 30_000 }).toBe(1);
  await troupe.cancel("x", token);
  expect(backend.calls[0].turn.signal.aborted).toBe(true);
});

test("it can need approval", async () => {
  const backend = spending();
  const { troupe, results } = await withExpert({ agent: { backend } }, { needsApproval: true });
  troupe.on("approval.requested", ({ id }) => troupe.decide(id, { approve: false }));
  expect(await results(task)).toEqual([expect.stringContaining("denied")]);
  expect(backend.calls).toEqual([]);
});

test("any ensemble's name becomes a tool's name of its own", async () => {
  const names = ["legal team", "翻訳", "要約", "n".repeat(100)];
  const ensembles = Object.fromEntries(names.map((name) => [name, { agent: { backend: "script", replies: [name] } }]));
  const { results, offered } = await troupeWithTools(
    names.map((ensemble) => ({ ensemble })),
    { ensembles },
  );
  await results(["legal_team", { prompt: "hi" }]);
  for (const name of offered()) expect(name).toMatch(/^[\w-]{1,64}$/);
  expect(await results(...offered().map((name) => [name, { prompt: "hi" }]))).toEqual(names);
});

test("a cycle and an unknown name are refused at start", async () => {
  await expect(withExpert({ agent: { ensemble: "x" } })).rejects.toThrow("x → expert → x");
  await expect(troupeWithTools([{ ensemble: "nobody" }])).rejects.toThrow(/"nobody"/);
});
