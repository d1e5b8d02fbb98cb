import { AsyncLocalStorage } from "node:async_hooks";
import { defineBackend, defineStrategy, ops } from "troupe";
import { flush } from "troupe/testing";
import { expect, test } from "vitest";
import { all, failure, gate, stage } from "../../test/stage.ts";

const user = new AsyncLocalStorage<string>();
const users = ["ann", "bob", "cy"];
const asEach = (call) => Promise.all(users.map((name) => user.run(name, () => call(name))));

/** Adds the user that it runs for to the prompt. */
const signing = defineBackend({
  name: "signing",
  async run({ text, emit }) {
    await flush();
    emit({ type: "result", text: `${text} ${user.getStore()}` });
  },
});
const signer = { backend: signing };

test.each([
  ["a backlog", { agent: signer }, 1],
  ["a mailbox, in later stages", { strategy: "pipeline", stages: [signer, signer, signer] }, 3],
  ["a nested ensemble", { strategy: "pipeline", stages: [{ ensemble: "inner" }, signer] }, 2],
])("a turn runs in its caller's context after waiting in %s", async (_, a, turns) => {
  const { troupe } = await stage({ a, inner: { agent: signer } });
  const replies = await asEach(() => troupe.ask("a", "by"));
  expect(replies.map(({ text }) => text)).toEqual(users.map((name) => `by${` ${name}`.repeat(turns)}`));
});

test("so does a turn that waited for a slot, and one whose caller had no context", async () => {
  const { troupe } = await stage({ a: { agent: signer, limits: { maxRunning: 1 } } });
  const named = asEach((conversation) => troupe.ask("a", "by", { conversation }));
  expect((await troupe.ask("a", "by")).text).toBe("by undefined");
  expect((await named).map(({ text }) => text)).toEqual(["by ann", "by bob", "by cy"]);
});

test("a stream runs in the context in which it was made, wherever it is read", async () => {
  const { troupe } = await stage({ a: { agent: signer } });
  const stream = user.run("ann", () => troupe.stream("a", "by"));
  expect((await user.run("bob", () => all(stream))).at(-1).reply.text).toBe("by ann");
});

test("callbacks, follow-ups, strategy steps and listeners run in the request's context", async () => {
  const seen = [];
  const note = (what, text) => void seen.push({ what, text, user: user.getStore() });
  const strategy = defineStrategy({
    name: "noting",
    roles: { agent: "one" },
    capacity: () => 1,
    onRequest({ request, plan }) {
      note("onRequest", request.text);
      return { ops: [ops.dispatch(plan.members.agent.name, request.prompt)] };
    },
    onResponse({ request, response }) {
      note("strategy's onResponse", request.text);
      return { ops: [ops.reply(response)] };
    },
  });
  const behavior = {
    preTurn: ({ text }) => note("preTurn", text),
    onStreamEvent: ({ text }) => note("onStreamEvent", text),
    onResponse: ({ text }) => (users.includes(text) ? { prompt: `${text} again` } : {}),
    postTurn: ({ text }) => note("postTurn", text),
  };
  const { troupe } = await stage({ a: { strategy, agent: { ...signer, behavior } } });
  troupe.on("turn.started", ({ prompt }) => note("turn.started", prompt));
  troupe.on("turn.finished", ({ text }) => note("turn.finished", text));
  troupe.on("request.settled", ({ reply }) => note("request.settled", reply.text));
  await asEach((name) => troupe.ask("a", name));
  await expect.poll(() => seen.filter(({ what }) => what === "request.settled")).toHaveLength(6);
  expect(new Set(seen.map(({ what }) => what)).size).toBe(8);
  expect(seen.filter(({ text, user }) => text.split(" ")[0] !== user)).toEqual([]);
});

test("an event, and the turn that it leads to, run in the notifier's context", async () => {
  const seen = [];
  const behavior = {
    onEvent: ({ event }) => ({ prompt: `${event} ${user.getStore()}` }),
    onResponse: ({ response }) => void seen.push(response.text),
  };
  const { troupe } = await stage({ a: { agent: { ...signer, behavior } } });
  await asEach((name) => troupe.notify("a", name));
  await expect.poll(() => seen).toEqual(["ann ann ann", "bob bob bob", "cy cy cy"]);
});

test("set-up runs for the call that needs the agent, and onStop for the call that ends it", async () => {
  const seen = [];
  const note = (what) => (context) => void seen.push(`${what} ${context.conversation} ${user.getStore()}`);
  const behavior = { init: note("init"), onStop: note("onStop") };
  const limits = { maxRunning: 1, conversationTtlMs: 1000 };
  const { troupe, clock } = await user.run("app", () => stage({ a: { agent: { ...signer, behavior }, limits } }));
  await asEach((conversation) => troupe.ask("a", "by", { conversation }));
  await user.run("admin", () => troupe.reset("a", { conversation: "ann" }));
  await user.run("clock", () => clock.advance(1000));
  expect(seen.slice(0, 4)).toEqual(["init default app", "init ann ann", "init bob bob", "init cy cy"]);
  expect(seen.slice(4).sort()).toEqual([
    "onStop ann admin",
    "onStop bob undefined",
    "onStop cy undefined",
    "onStop default undefined",
  ]);
});

test("an abort listener runs in the context of its turn, whoever interrupts it", async () => {
  const started = gate();
  let seen: string | undefined;
  const run = ({ signal }) =>
    new Promise<void>((end) => {
      signal.addEventListener("abort", () => {
        seen = user.getStore();
        end();
      });
      started.open();
    });
  const { troupe } = await stage({ a: { agent: { backend: defineBackend({ name: "waiting", run }) } } });
  const asked = failure(user.run("ann", () => troupe.ask("a", "Hi")));
  await started.opened;
  await user.run("admin", () => troupe.interrupt("a"));
  await asked;
  expect(seen).toBe("ann");
});
