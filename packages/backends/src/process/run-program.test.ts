import { expect, test } from "vitest";
import { playing, recorded, solo } from "../../test/programs.ts";
import { processBackends } from "./index.ts";

/** The backend as a durable engine runs it: what a turn has recorded outlives the troupe. */
function durable(name, journal) {
  const backend = processBackends({ env: {} }).find((candidate) => candidate.name === name);
  const run = (turn) => {
    const record = async (key, work) => {
      const place = `${turn.text} ${key}`;
      if (!journal.has(place)) journal.set(place, JSON.stringify(await work()));
      return JSON.parse(journal.get(place));
    };
    return backend.run(Object.assign(turn, { record }));
  };
  return { ...backend, run };
}

test.each(["claude", "codex"])("a finished run of %s is not paid for again after a crash", async (name) => {
  const [first, second] = recorded(`${name}-three-turns`);
  const journal = new Map();
  const price = { input: 2, output: 10 };
  const before = await (await solo({ backend: durable(name, journal), spawn: playing([first]), price })).ask("it", "a");

  const spawn = playing([second]);
  const restarted = await solo({ backend: durable(name, journal), spawn, price });
  const { text, usage, cost } = before;
  expect(await restarted.ask("it", "a")).toMatchObject({ text, usage, cost });
  expect(spawn.requests).toEqual([]);

  expect((await restarted.ask("it", "b")).usage.inputTokens).toBe(250);
  expect(spawn.requests[0].args.join(" ")).toContain("resume");
});

test("a failed run is recalled with what it spent", async () => {
  const journal = new Map();
  for (const runs of [recorded("claude-max-steps"), []]) {
    const troupe = await solo({ backend: durable("claude", journal), spawn: playing(runs) });
    await expect(troupe.ask("it", "a")).rejects.toMatchObject({
      code: "max_steps",
      partial: { usage: { inputTokens: 100 } },
    });
  }
});
