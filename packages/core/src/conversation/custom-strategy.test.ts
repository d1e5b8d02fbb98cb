import { defineStrategy, ops } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, heard, stage } from "../../test/stage.ts";

function custom(handlers, agent = { backend: "echo" }, more = {}) {
  const strategy = defineStrategy({
    name: "mine",
    roles: { agent: "one" },
    onRequest: ({ request }) => ({ ops: [ops.dispatch("x", request.prompt)] }),
    onResponse: ({ response }) => ({ ops: [ops.reply(response)] }),
    ...handlers,
  });
  return stage({ a: { strategy, agent: { name: "x", ...agent }, ...more } });
}

test.each([
  ["throws", () => JSON.parse("{"), "JSON"],
  ["does nothing", () => ({}), "nothing in flight"],
  ["returns nothing", () => {}, "must return {ops, state}"],
  ["is async", () => Promise.reject(new Error("late")), "cannot be async"],
  ["names no agent", () => ({ ops: [ops.dispatch("y", "hi")] }), 'no agent "y". There are: x'],
  ["makes up an op", () => ({ ops: [{ op: "dance" }] }), 'no op "dance"'],
  ["replies with no text", () => ({ ops: [{ op: "reply" }] }), "must be a string"],
  ["fails it with no code", () => ({ ops: [ops.replyError(new Error("why"))] }), "has none: why"],
  ["starts an agent twice", () => ({ ops: [ops.start("x")] }), "already running"],
])("a strategy that %s fails that request alone", async (_, misbehave, message) => {
  const { troupe } = await custom({
    onRequest: ({ request }) => (request.text === "bad" ? misbehave() : { ops: [ops.dispatch("x", request.prompt)] }),
  });
  const [bad, good] = await Promise.all([failure(troupe.ask("a", "bad")), troupe.ask("a", "good")]);
  expect(bad).toMatchObject({ code: "strategy_failed", message: expect.stringContaining(message) });
  expect(good.text).toBe("echo: good");
});

test("a strategy that never replies runs into maxDispatches", async () => {
  const { troupe } = await custom({ onResponse: () => ({ ops: [ops.dispatch("x", "again")] }) }, undefined, {
    limits: { maxDispatches: 5 },
  });
  expect(await failure(troupe.ask("a", "go"))).toMatchObject({ code: "max_steps", partial: { turns: { length: 5 } } });
});

test("only the first reply counts", async () => {
  const { troupe } = await custom({
    onResponse: () => ({ ops: [ops.reply("first"), ops.reply("second"), ops.dispatch("x", "late")] }),
  });
  const settled = heard(troupe, "request.settled");
  expect(await troupe.ask("a", "go")).toMatchObject({ text: "first", turns: [{}] });
  await flush();
  expect(settled).toHaveLength(1);
});

test("a request can be held for a notify, without a running slot", async () => {
  const { troupe } = await custom(
    {
      onResponse: ({ response }) => ({ state: response.text, hold: true }),
      onNotify: ({ held, event }) => ({
        ops: held.map(({ request, state }) => ops.reply(`${state} ${event}`, { token: request.token })),
      }),
    },
    undefined,
    { limits: { maxRunning: 1 } },
  );
  await troupe.tell("a", "one");
  await troupe.tell("a", "two");
  await flush();
  expect(await troupe.inbox("a")).toEqual([]);
  await troupe.notify("a", "signed");
  expect(await troupe.drain("a")).toMatchObject([{ text: "echo: one signed" }, { text: "echo: two signed" }]);
});

test("a throwing onNotify fails the notify", async () => {
  const { troupe } = await custom({ onNotify: ({ event }) => event.no.such });
  expect((await failure(troupe.notify("a", {}))).code).toBe("strategy_failed");
});

test("it hears of a cancel, and keeps shared state", async () => {
  const { troupe } = await custom(
    {
      onRequest: ({ request, shared }) => ({
        state: request.text,
        ops: [shared ? ops.reply(shared) : ops.dispatch("x", request.prompt)],
      }),
      onCancel: ({ state }) => ({ shared: `${state} was cancelled` }),
    },
    { backend: scriptedBackend() },
  );
  await troupe.cancel("a", await troupe.tell("a", "one"));
  expect((await troupe.ask("a", "two")).text).toBe("one was cancelled");
});

test("stopping an agent brings its turns back as errors", async () => {
  const backend = scriptedBackend();
  const { troupe } = await custom({ onNotify: () => ({ ops: [ops.stop("x")] }) }, { backend });
  await troupe.tell("a", "running");
  await troupe.tell("a", "waiting");
  const { turn } = await backend.next();
  await troupe.notify("a", "stop");
  expect(await troupe.drain("a")).toMatchObject([{ error: { code: "stopped" } }, { error: { code: "stopped" } }]);
  expect([turn.signal.aborted, (await troupe.status("a")).agents]).toEqual([true, []]);
});

test.each(["onRequest", "onResponse"])("a halt from %s fails that request as halted", async (handler) => {
  const { troupe } = await custom({ [handler]: () => ({ ops: [ops.halt("enough")] }) });
  expect(await failure(troupe.ask("a", "hi"))).toMatchObject({ code: "halted" });
});

test.each([() => 0, () => Number.NaN, () => JSON.parse("{")])(
  "a capacity of %s fails, and does not hang",
  async (capacity) => {
    const { troupe } = await custom({ capacity });
    expect(await failure(troupe.ask("a", "hi"))).toMatchObject({ code: "strategy_failed" });
  },
);

test("a halt fails what is open, destroys no uncollected result, and is lifted by resume", async () => {
  const backend = scriptedBackend(({ text }) => (text === "slow" ? undefined : text));
  const { troupe } = await custom({ onNotify: () => ({ ops: [ops.halt("enough")] }) }, { backend });
  await troupe.tell("a", "done");
  await troupe.tell("a", "slow");
  await flush();
  await troupe.notify("a", "halt");
  expect(await troupe.status("a")).toMatchObject({ phase: "halted", reason: expect.stringContaining("enough") });
  expect((await failure(troupe.tell("a", "more"))).code).toBe("halted");
  expect(await troupe.drain("a")).toMatchObject([{ text: "done" }, { error: { code: "halted" } }]);
  expect((await troupe.ask("a", "elsewhere", { conversation: "other" })).text).toBe("elsewhere");
  await troupe.resume("a");
  expect((await troupe.ask("a", "back")).text).toBe("back");
});

test("an error that fails a second request does not bring the first one's work along", async () => {
  let earlier = new Error("none yet");
  const { troupe } = await custom(
    {
      onRequest: ({ request }) => ({
        ops: [request.text === "again" ? ops.replyError(earlier) : ops.dispatch("x", request.prompt)],
      }),
    },
    { backend: "script", replies: [{ error: "quota" }] },
  );
  earlier = await failure(troupe.ask("a", "first"));
  const again = await failure(troupe.ask("a", "again"));
  expect([earlier.partial.turns.length, again.code, again.partial]).toEqual([1, "quota", undefined]);
});
