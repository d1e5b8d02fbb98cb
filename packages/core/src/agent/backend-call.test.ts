import { defineBackend, TroupeError } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { all, failure, gate, stage, usd } from "../../test/stage.ts";

const on = (run, more = {}) => stage({ a: { agent: { backend: defineBackend({ name: "mine", run }), ...more } } });

test("a backend may be a generator, whose cleanup runs", async () => {
  let cleaned = false;
  const { troupe } = await on(async function* ({ text }) {
    try {
      yield { type: "text", text: "preview" };
      yield { type: "result", text: `${text}!` };
      yield { type: "result", text: "second" };
    } finally {
      cleaned = true;
    }
  });
  const events = await all(troupe.stream("a", "hi"));
  expect(events).toMatchObject([
    { type: "text", agent: "a", turn: 1, step: 1 },
    { type: "result" },
    { reply: { text: "hi!", cost: null } },
  ]);
  expect(cleaned).toBe(true);
});

test.each([
  ["ends without a terminal event", () => {}, "without a result or an error"],
  ["throws", () => Promise.reject(new Error("kaput")), "kaput"],
  ["throws something that is no error", () => Promise.reject(null), "null"],
  ["sends a result without text", ({ emit }) => emit({ type: "result" }), "text is not a string"],
  ["sends an unknown event", ({ emit }) => emit({ type: "token" }), 'unknown type "token"'],
  [
    "sends nonsense as usage",
    ({ emit }) => emit({ type: "usage", usage: { inputTokens: "many" } }),
    "not token counts",
  ],
  [
    "sends a cost that is no amount",
    ({ emit }) => emit({ type: "usage", usage: {}, cost: usd("cheap") }),
    "not decimal strings",
  ],
])("a backend that %s fails that turn", async (_, run, message) => {
  const { troupe } = await on(run);
  expect(await failure(troupe.ask("a", "hi"))).toMatchObject({
    code: "provider_error",
    agent: "a",
    message: expect.stringContaining(message),
  });
});

test("a late answer never lands in the next request", async () => {
  const turns = [];
  const { troupe, clock } = await on((turn) => new Promise(() => turns.push(turn)), { turnTimeoutMs: 100 });
  const first = failure(troupe.ask("a", "one"));
  await clock.advance(100);
  expect(await first).toMatchObject({ code: "timeout", retryable: true });
  expect(turns[0].signal.aborted).toBe(true);

  const second = troupe.ask("a", "two");
  await clock.advance(1000);
  turns[0].checkpoint("stale");
  turns[0].emit({ type: "result", text: "late" });
  turns[1].emit({ type: "result", text: "own" });
  expect((await second).text).toBe("own");
  await troupe.tell("a", "three");
  await flush();
  expect(turns[2].session).toBeUndefined();
});

test("the next turn waits for an aborted backend to let go", async () => {
  const ends = [];
  const { troupe } = await on(() => new Promise((end) => ends.push(end)));
  const token = await troupe.tell("a", "one");
  await troupe.tell("a", "two");
  await flush();
  await troupe.cancel("a", token);
  await flush();
  expect(ends).toHaveLength(1);
  ends[0]();
  await flush();
  expect(ends).toHaveLength(2);
});

test("a cancel never hits the following turn", async () => {
  const backend = scriptedBackend();
  const { troupe } = await stage({ a: { agent: { backend } } });
  const first = await troupe.tell("a", "one");
  const second = await troupe.tell("a", "two");
  (await backend.next()).respond("done");
  const following = await backend.next();
  expect(await troupe.cancel("a", first)).toBe(false);
  expect(following.turn.signal.aborted).toBe(false);
  following.respond("too");
  expect((await troupe.wait("a", second)).text).toBe("too");
});

test("a cancel hits neither the turn ahead of it in a mailbox, nor the next when it comes after the answer", async () => {
  const backend = scriptedBackend();
  const { open, opened } = gate();
  const { troupe } = await stage({
    a: { strategy: "pipeline", stages: [{ backend, behavior: { postTurn: () => opened } }] },
  });
  const [first, second] = await Promise.all(["one", "two", "three"].map((text) => troupe.tell("a", text)));
  const running = await backend.next();
  await troupe.cancel("a", second);
  expect(running.turn.signal.aborted).toBe(false);
  running.respond("done");
  await flush();
  expect(await troupe.cancel("a", first)).toBe(true);
  open();
  (await backend.next()).respond("own");
  expect((await troupe.drain("a")).map(({ text, error }) => text ?? error.code)).toEqual([
    "cancelled",
    "cancelled",
    "own",
  ]);
});

test("interrupt ends the running turn and keeps its checkpoint; the queue goes on", async () => {
  const backend = scriptedBackend();
  const { troupe } = await stage({ a: { agent: { backend } } });
  const first = failure(troupe.ask("a", "one"));
  await troupe.tell("a", "two");
  const { turn } = await backend.next();
  turn.checkpoint(["halfway"]);
  turn.emit({ type: "text", text: "so f" });
  await troupe.interrupt("a");
  expect(await first).toMatchObject({ code: "cancelled", partial: { text: "so f" } });
  expect((await backend.next()).history).toEqual(["halfway"]);
});

test("steps are numbered, usage adds up exactly, and discarded text is withdrawn", async () => {
  const { troupe } = await on(({ emit, nextStep }) => {
    emit({ type: "text", text: "let me look" });
    emit({ type: "usage", usage: { inputTokens: 3, outputTokens: 1 }, cost: usd("0.1") });
    nextStep();
    emit({ type: "text", text: "wrong" });
    emit({ type: "discard" });
    emit({ type: "text", text: "right" });
    emit({ type: "usage", usage: { inputTokens: 4, reasoningTokens: 1 }, cost: usd("0.2") });
    throw new TroupeError("truncated", "cut");
  });
  const steps = [];
  troupe.on("turn.event", ({ event }) => steps.push(event.step));
  const { partial } = await failure(troupe.ask("a", "hi"));
  expect(partial).toMatchObject({
    text: "right",
    usage: { inputTokens: 7, outputTokens: 1, reasoningTokens: 1 },
    cost: { total: "0.3" },
  });
  expect(steps).toEqual([1, 1, 2, 2, 2, 2, 2]);
});
