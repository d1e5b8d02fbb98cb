import { defineBackend, TroupeError } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, heard, stage, usd } from "../../test/stage.ts";

const paid = () =>
  scriptedBackend(({ agent }) => ({ text: agent, usage: { inputTokens: 60, outputTokens: 40 }, cost: usd("0.1") }));
const chain = (backend, more) => ({
  strategy: "pipeline",
  stages: ["a", "b", "c", "d"].map((name) => ({ name, backend })),
  ...more,
});

test.each([
  [{ maxTokens: 200 }, 2],
  [{ maxTokens: 201 }, 3],
  [{ maxTurns: 3 }, 3],
  [{ maxCostUsd: 0.3 }, 3],
  [{ maxCostUsd: "0.15" }, 2],
])("%o stops before model call %i + 1, with the work so far", async (budget, calls) => {
  const backend = paid();
  const { troupe } = await stage({ p: chain(backend) });
  const { code, partial } = await failure(troupe.ask("p", "go", { budget }));
  expect([code, backend.calls.length, partial.turns.length]).toEqual(["budget_exceeded", calls, calls]);
  expect(partial).toMatchObject({ text: backend.calls.at(-1).agent, cost: { total: `0.${calls}` } });
});

test("a budget is for each request, and the tighter one holds", async () => {
  const { troupe } = await stage({
    p: chain(paid(), { budget: { maxTurns: 4 } }),
    q: chain(paid(), { budget: { maxTurns: 2 } }),
  });
  await troupe.ask("p", "one");
  await troupe.ask("p", "two");
  expect((await failure(troupe.ask("p", "go", { budget: { maxTurns: 1 } }))).partial.turns).toHaveLength(1);
  expect((await failure(troupe.ask("q", "go", { budget: { maxTurns: 9 } }))).partial.turns).toHaveLength(2);
});

test("it covers nested work, retries and steps", async () => {
  const stepping = defineBackend({
    name: "stepping",
    run({ emit, nextStep }) {
      for (let step = 0; step < 100; step++, nextStep()) emit({ type: "usage", usage: { inputTokens: 10 } });
    },
  });
  const { troupe } = await stage({
    inner: chain(paid()),
    outer: { strategy: "pipeline", stages: [{ ensemble: "inner" }, { name: "again", ensemble: "inner" }] },
    retrying: {
      agent: {
        backend: scriptedBackend(() => new TroupeError("connection", "lost")),
        behavior: { onError: ({ prompt }) => ({ prompt }) },
      },
    },
    steps: { agent: { backend: stepping } },
  });
  const nested = await failure(troupe.ask("outer", "go", { budget: { maxTurns: 5 } }));
  expect(nested.partial.turns.map(({ agent }) => agent)).toEqual([
    "inner/a",
    "inner/b",
    "inner/c",
    "inner/d",
    "again/a",
  ]);
  expect(await failure(troupe.ask("retrying", "go", { budget: { maxTurns: 2 } }))).toMatchObject({
    code: "budget_exceeded",
    partial: { turns: [{}, {}] },
  });
  expect((await failure(troupe.ask("steps", "go", { budget: { maxTokens: 25 } }))).partial.usage.inputTokens).toBe(30);
});

test("a consensus cannot shrug off a spent budget as an abstention", async () => {
  const { troupe } = await stage({ c: { strategy: "consensus", agent: { backend: paid() }, size: 3 } });
  expect((await failure(troupe.ask("c", "go", { budget: { maxTurns: 2 } }))).code).toBe("budget_exceeded");
});

test("a turn that an agent gives itself is under the ensemble's budget", async () => {
  const behavior = { onEvent: () => ({ prompt: "own" }), onError: ({ prompt }) => ({ prompt }) };
  const { troupe } = await stage({ a: { agent: { backend: scriptedBackend([]), behavior }, budget: { maxTurns: 2 } } });
  const settled = heard(troupe, "request.settled");
  await troupe.notify("a", "wake");
  await flush();
  expect(settled).toMatchObject([{ kind: "own", error: { code: "budget_exceeded" } }]);
});

test("a cost budget over an unknown price is refused before any call, nested or not", async () => {
  const unpriced = { ...paid(), knowsPrice: () => false };
  const { troupe } = await stage({ inner: { agent: { backend: unpriced } }, outer: { agent: { ensemble: "inner" } } });
  expect(await failure(troupe.tell("outer", "go", { budget: { maxCostUsd: 1 } }))).toMatchObject({
    code: "invalid_input",
    message: expect.stringContaining('"inner" has none'),
  });
  expect(
    (await failure(troupe.start({ name: "x", agent: { ensemble: "inner" }, budget: { maxCostUsd: 1 } }))).code,
  ).toBe("invalid_config");
  expect(unpriced.calls).toHaveLength(0);
});
