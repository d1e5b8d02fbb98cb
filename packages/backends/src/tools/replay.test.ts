import { systemClock } from "@troupe/core";
import { expect, test, vi } from "vitest";
import { ToolHub } from "./hub.ts";

/** A turn as a durable engine gives it: what was recorded comes back as JSON, and its work is not done again. */
function turnOver(journal) {
  return {
    id: "t.1.0",
    token: "t",
    agent: "a",
    signal: new AbortController().signal,
    clock: systemClock,
    emit: vi.fn(),
    approve: vi.fn(async () => ({ approve: true })),
    delegate: vi.fn(async () => ({ text: "done" })),
    async record(key, work) {
      if (!journal.has(key)) journal.set(key, JSON.stringify(await work()));
      return JSON.parse(journal.get(key));
    },
  };
}

async function twoSteps(turn, tools, name) {
  const toolbox = await new ToolHub().open(tools, turn);
  const calls = [{ id: "call_0", name, arguments: '{"prompt":"go"}' }];
  return [...(await toolbox.run(calls, 1)), ...(await toolbox.run(calls, 2))];
}

test("a replay repeats no decision and no run, and a run that was cut short keeps its call id", async () => {
  const journal = new Map();
  const run = vi.fn((_, { callId }) => callId);
  const tools = [{ name: "pay", run, needsApproval: vi.fn(() => true) }];
  const first = await twoSteps(turnOver(journal), tools, "pay");
  expect(first[0].text).not.toBe(first[1].text);

  journal.delete([...journal.keys()].at(-1));
  const replay = turnOver(journal);
  expect(await twoSteps(replay, tools, "pay")).toEqual(first);
  expect(run).toHaveBeenCalledTimes(3);
  expect(tools[0].needsApproval).toHaveBeenCalledTimes(2);
  expect(replay.approve).not.toHaveBeenCalled();
  expect(replay.emit.mock.calls.map(([{ type }]) => type)).toEqual([
    "tool_use",
    "tool_result",
    "tool_use",
    "tool_result",
  ]);
});

test("each delegation has a key of its own, and only its result is recorded", async () => {
  const journal = new Map();
  const turn = turnOver(journal);
  await twoSteps(turn, [{ ensemble: "panel" }], "panel");
  expect([...journal.keys()]).toEqual(["tool.1.0.run", "tool.2.0.run"]);
  expect(new Set(turn.delegate.mock.calls.map(([, , { key }]) => key)).size).toBe(2);
});

test("a store that fails is not the tool's failure", async () => {
  const turn = { ...turnOver(new Map()), record: () => Promise.reject(new Error("disk full")) };
  await expect(twoSteps(turn, [{ name: "pay", run() {} }], "pay")).rejects.toThrow("disk full");
});
