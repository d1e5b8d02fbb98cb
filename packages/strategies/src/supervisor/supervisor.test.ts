import { TroupeError } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, stage } from "../../../core/test/stage.ts";

async function team(plans, options = {}, worker = scriptedBackend(({ text }) => text.toUpperCase())) {
  const coordinator = scriptedBackend(plans);
  const { troupe } = await stage({
    s: { strategy: "supervisor", coordinator: { backend: coordinator }, worker: { backend: worker }, ...options },
  });
  return { troupe, coordinator, worker, ask: (more) => troupe.ask("s", "Plan a trip", more) };
}

test("it plans, gives each subtask a fresh worker, and has the coordinator write the reply", async () => {
  const { troupe, coordinator, worker, ask } = await team(['["a", "b"]', "the trip"]);
  expect(await ask({ conversation: "ann" })).toMatchObject({
    text: "the trip",
    details: {
      subtasks: [
        { task: "a", agent: "worker-1", text: "A" },
        { task: "b", agent: "worker-2", text: "B" },
      ],
    },
  });
  expect(coordinator.calls[0].text).toMatch(/^Plan a trip[\s\S]*JSON array of at most 10/);
  expect(coordinator.calls[1].text).toMatch(/Result: A[\s\S]*Result: B/);
  expect(worker.calls.flatMap(({ history }) => history)).toEqual([]);
  expect((await troupe.status("s", { conversation: "ann" })).agents.map(({ name }) => name)).toEqual(["coordinator"]);
});

test.each([
  ['Here you go:\n```json\n["a", "b"]\n```', ["a", "b"]],
  ['Plan: ["a", "b"]', ["a", "b"]],
  ['{"subtasks": [{"task": "a"}, {"title": "b", "description": "c"}]}', ["a", "b: c"]],
  ["Steps:\n1. a\n   more on a\n   - detail\n\n2) b\nGood luck!", ["a\nmore on a\n- detail", "b"]],
  ["- a\r\n* b\r\n• c", ["a", "b", "c"]],
  ['[\n  "a",\n  "b, ]",\n]', ["a", "b, ]"]],
  ['["a\nb", "say \\"c\\" \\\\"]', ["a\nb", 'say "c" \\']],
  ['[Plan]\n["a", "b"]\n\nSee [1] and {this}.', ["a", "b"]],
  ['<think>Maybe:\n["x"]\n1. y</think>\n- a\n- b', ["a", "b"]],
  ['{"steps": [{"id": 1, "name": "a", "instructions": "b"}]}', ["a: b"]],
  ["Subtask 1: a\n**Subtask 2:** b", ["a", "b"]],
  ["**1. a**\nmore on a\n\n### 2. b\nmore on b", ["a\nmore on a", "b\nmore on b"]],
  ["- [ ] a\n- [x] b", ["a", "b"]],
  ["It returns:\n[]\nas you see.", []],
  ['{"name": "trip",\n"stops": ["Oslo", "Rome"]}', []],
  ["No subtasks are needed: it is 42.", []],
  ["It is 42.", []],
  ["The primes are [2, 3, 5].", []],
  ["Run this:\n```yaml\n- a\n- b\n```", []],
])("%j lists %j", async (plan, tasks) => {
  const reply = await (await team([plan], { synthesize: "concat" })).ask();
  expect(reply.details.subtasks.map(({ task }) => task)).toEqual(tasks);
  expect(reply.text).toBe(tasks.length > 0 ? tasks.join("\n\n").toUpperCase() : plan);
});

test.each(["NO SUBTASKS\n", "**NO SUBTASKS**\n\n", "No subtasks. "])(
  "after %j, a list is the answer",
  async (opening) => {
    const { coordinator, worker, ask } = await team([`${opening}1. Pack\n2. Go`]);
    expect(await ask()).toMatchObject({ text: "1. Pack\n2. Go", details: { subtasks: [] } });
    expect([coordinator.calls[0].text.includes("NO SUBTASKS"), worker.calls]).toEqual([true, []]);
  },
);

test.each(["[]", '```json\n{"subtasks": []}\n```', "NO SUBTASKS"])(
  "%j is no answer, so it is asked for one",
  async (plan) => {
    expect(await (await team([plan, "Go by train."])).ask()).toMatchObject({
      text: "Go by train.",
      details: { subtasks: [] },
    });
  },
);

test.each(["[\n", '["', " ", "```\n", "the <think> ", "{: "])("a plan that is a long run of %j ends", async (piece) => {
  const plan = `${piece.repeat(20_000)}x`;
  expect((await (await team([plan])).ask()).text).toBe(plan);
});

test("results keep subtask order past ten, however they finish", async () => {
  const tasks = Array.from({ length: 12 }, (_, n) => `t${n + 1}`);
  const { worker, ask } = await team(
    [JSON.stringify(tasks)],
    { maxSubtasks: 12, synthesize: "concat" },
    scriptedBackend(),
  );
  const asked = ask();
  await flush();
  for (const call of worker.calls.toReversed()) call.respond(call.text);
  expect((await asked).text.split("\n\n")).toEqual(tasks);
});

test("too many subtasks is an error before anything starts", async () => {
  const { worker, ask } = await team(['["a", "b", "c"]'], { maxSubtasks: 2 });
  expect((await failure(ask())).message).toContain("listed 3 subtasks, and maxSubtasks is 2");
  expect(worker.calls).toHaveLength(0);
});

test("concurrency bounds the workers, and one's failure ends the others", async () => {
  const { troupe, worker, ask } = await team(['["a", "b", "c", "d"]'], { concurrency: 2 }, scriptedBackend());
  const failed = failure(ask());
  await flush();
  expect(worker.calls).toHaveLength(2);
  worker.calls[0].respond("done");
  await flush();
  worker.calls[2].respond(new TroupeError("refused", "no"));
  expect(await failed).toMatchObject({ code: "refused", agent: "worker-3" });
  expect([worker.calls.length, worker.calls[1].turn.signal.aborted, (await troupe.status("s")).agents.length]).toEqual([
    3,
    true,
    1,
  ]);
});

test("the workers of concurrent requests do not collide", async () => {
  const { ask } = await team(['["a", "b"]', '["c", "d"]'], { synthesize: "concat" });
  expect((await Promise.all([ask(), ask()])).map(({ text }) => text)).toEqual(["A\n\nB", "C\n\nD"]);
});

test("decompose and synthesize may be functions", async () => {
  const synthesize = (subtasks, question) => `${question}: ${subtasks.map(({ text }) => text).join("+")}`;
  const { coordinator, ask } = await team(["a;b"], { decompose: (text) => text.split(";"), synthesize });
  expect((await ask()).text).toBe("Plan a trip: A+B");
  expect(coordinator.calls[0].text).toBe("Plan a trip");
});
