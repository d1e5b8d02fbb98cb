import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, stage } from "../../test/stage.ts";

/** Answers the calls one at a time, and gives their prompts in the order in which they began. */
async function answerAll(backend) {
  await flush();
  for (const call of backend.calls) {
    call.respond("done");
    await flush();
  }
  return backend.calls.map(({ text }) => text).join(" ");
}

/** How many times `send` is accepted before it is refused as overloaded. */
async function accepted(send) {
  for (let count = 0; count < 100; count++) {
    const error = await send(count).then(
      () => undefined,
      (thrown) => thrown,
    );
    if (!error) continue;
    expect(error).toMatchObject({ code: "overloaded", retryable: true });
    return count;
  }
  return Infinity;
}

test.each([
  ["throwaway conversations", () => ({ ephemeral: true })],
  ["a conversation each", (id) => ({ conversation: id })],
])("a pool's free workers go to the tenants in turn, with %s", async (_, optionsFor) => {
  const backend = scriptedBackend();
  const { troupe } = await stage({ p: { strategy: "pool", size: 1, agent: { backend } } });
  const callers = { a: troupe.forTenant("a"), b: troupe.forTenant("b"), o: troupe };
  const tokens = {};
  for (const id of "a1 a2 a3 a4 a5 b1 b2 b3 o1".split(" "))
    tokens[id] = await callers[id[0]].tell("p", id, optionsFor(id));
  await troupe.cancel("p", tokens.b2);
  expect(await answerAll(backend)).toBe("a1 a2 b1 o1 a3 b3 a4 a5");
});

test("a nested request waits for a slot, and for room in the queue, as its tenant's", async () => {
  const backend = scriptedBackend();
  const { troupe } = await stage({
    inner: { agent: { backend }, limits: { maxRunning: 1, maxQueued: 3 } },
    outer: { agent: { ensemble: "inner" } },
  });
  const tokens = {};
  for (const id of "a1 a2 a3 a4 a5 b1".split(" ")) {
    tokens[id] = await troupe.forTenant(id[0]).tell("outer", id, { ephemeral: true });
    await flush();
  }
  expect(await answerAll(backend)).toBe("a1 a2 b1 a3 a4");
  expect((await failure(troupe.wait("outer", tokens.a5))).code).toBe("overloaded");
});

test("a tenant may fill maxQueued, and the others then share a reserve of the same size", async () => {
  const { troupe } = await stage({ a: { agent: { backend: scriptedBackend() }, limits: { maxQueued: 16 } } });
  const counts = [];
  for (const id of "abcdefga") counts.push(await accepted(() => troupe.forTenant(id).tell("a", "hi")));
  // One request of each tenant runs, and so does not count.
  expect(counts).toEqual([17, 9, 5, 3, 2, 2, 0, 0]);
  await troupe.forTenant("a").reset("a");
  expect(await accepted(() => troupe.forTenant("g").tell("a", "hi"))).toBe(9);
});

test("a tenant's sleeping flows do not count against its share of the queue", async () => {
  const run = (flow) => (flow.text === "sleep" ? flow.sleep(1e6) : new Promise(() => {}));
  const { troupe } = await stage({ f: { strategy: "flow", run, limits: { maxQueued: 4 } } });
  for (let count = 0; count < 10; count++) {
    await troupe.forTenant("b").tell("f", "sleep");
    await flush();
    await flush();
  }
  expect(await accepted(() => troupe.forTenant("a").tell("f", "hi", { delayMs: 1e6 }))).toBe(4);
  expect(await accepted(() => troupe.forTenant("b").tell("f", "hi", { delayMs: 1e6 }))).toBe(2);
});

test("a tenant who has filled maxConversations leaves room for the others", async () => {
  const { troupe } = await stage({ a: { agent: { backend: "echo" }, limits: { maxConversations: 8 } } });
  const fill = (caller) => accepted((index) => caller.ask("a", "hi", { conversation: `c${index}` }));
  expect([await fill(troupe.forTenant("a")), await fill(troupe.forTenant("b")), await fill(troupe)]).toEqual([8, 4, 2]);
});

test("one tenant's tells do not expire another's results", async () => {
  const { troupe } = await stage({ a: { agent: { backend: "echo" }, limits: { maxResults: 4 } } });
  await troupe.forTenant("b").tell("a", "mine");
  for (let count = 0; count < 20; count++) {
    await troupe.forTenant("a").tell("a", `${count}`);
    await flush();
  }
  expect(await troupe.forTenant("b").drain("a")).toMatchObject([{ text: "echo: mine" }]);
  const drained = await troupe.forTenant("a").drain("a");
  expect([drained.map(({ text }) => text), drained.missed]).toEqual([["echo: 17", "echo: 18", "echo: 19"], 17]);
});
