import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { all, failure, stage } from "../../test/stage.ts";

const echo = { backend: "echo" };

test("maxQueued refuses what would wait beyond it, and a cancel makes room", async () => {
  const { troupe } = await stage({ a: { agent: { backend: scriptedBackend() }, limits: { maxQueued: 2 } } });
  const tokens = await Promise.all(["running", "one", "two"].map((text) => troupe.tell("a", text)));
  expect(await failure(troupe.tell("a", "three"))).toMatchObject({ code: "overloaded", retryable: true });
  expect(await troupe.status("a")).toMatchObject({ phase: "processing", running: 1, queued: 2 });
  await troupe.cancel("a", tokens[1]);
  await troupe.tell("a", "three");
});

test("maxRunning holds over conversations, in order of arrival", async () => {
  const backend = scriptedBackend();
  const { troupe } = await stage({ a: { agent: { backend } } }, { limits: { maxRunning: 2 } });
  const tokens = await Promise.all(["w", "x", "y", "z"].map((id) => troupe.tell("a", id, { conversation: id })));
  await flush();
  expect(backend.calls.map(({ text }) => text)).toEqual(["w", "x"]);
  await troupe.cancel("a", tokens[2]);
  backend.calls[1].respond("done");
  await flush();
  expect(backend.calls.map(({ text }) => text)).toEqual(["w", "x", "z"]);
});

test("a tell that waits for a halted agent holds no running slot, and takes one again on resume", async () => {
  const backend = scriptedBackend(({ text }) => (text === "busy" ? undefined : text));
  const behavior = { onResponse: ({ text }) => ({ halt: text === "halt" }) };
  const { troupe } = await stage({ a: { agent: { backend, behavior }, limits: { maxRunning: 1 } } });
  await troupe.ask("a", "halt");
  const parked = await troupe.tell("a", "parked");
  await troupe.tell("a", "busy", { conversation: "other" });
  await flush();
  await troupe.resume("a");
  await flush();
  expect(backend.calls.map(({ text }) => text)).toEqual(["halt", "busy"]);
  backend.calls[1].respond("done");
  expect((await troupe.wait("a", parked)).text).toBe("parked");
});

test("a finished ask can be polled and waited for while it is among the latest requests", async () => {
  const { troupe } = await stage({ a: { agent: echo, limits: { maxHistory: 2 } } });
  const ann = troupe.forTenant("ann");
  const reply = await ann.ask("a", "1", { ephemeral: true });
  expect(await ann.poll("a", reply.token)).toEqual({ token: reply.token, status: "completed", reply });
  expect([await troupe.wait("a", reply.token), await ann.inbox("a")]).toEqual([reply, []]);
  expect((await failure(troupe.forTenant("bob").poll("a", reply.token))).code).toBe("not_found");
  await Promise.all([troupe.ask("a", "2"), troupe.ask("a", "3")]);
  expect((await failure(troupe.poll("a", reply.token))).code).toBe("expired");
});

describe("maxResults", () => {
  test("drops what was seen first, then the oldest, and says how many were missed", async () => {
    const { troupe } = await stage({ a: { agent: echo, limits: { maxResults: 2 } } });
    const tell = (text) => troupe.tell("a", text).finally(flush);
    const [one, two] = [await tell("1"), await tell("2")];
    await troupe.wait("a", two);
    await tell("3");
    expect((await failure(troupe.poll("a", two))).code).toBe("expired");
    expect((await troupe.poll("a", one)).status).toBe("completed");
    expect((await troupe.status("a")).expired).toBe(0);

    await tell("4");
    expect((await troupe.status("a")).expired).toBe(1);
    const drained = await troupe.drain("a");
    expect(drained.map(({ text }) => text)).toEqual(["echo: 3", "echo: 4"]);
    expect(drained.missed).toBe(1);
    expect((await troupe.drain("a")).missed).toBe(0);
  });

  test("a drain that is already waiting misses nothing", async () => {
    const { troupe } = await stage({ a: { agent: echo, limits: { maxResults: 2 } } });
    for (let n = 0; n < 10; n++) troupe.tell("a", `${n}`);
    const drained = await troupe.drain("a");
    expect([drained.length, drained.missed, (await troupe.status("a")).expired]).toEqual([10, 0, 0]);
  });
});

test("maxConversations refuses new ones until one is reset or lapses", async () => {
  const { troupe, clock } = await stage({
    a: { agent: echo, limits: { maxConversations: 2, conversationTtlMs: 1000 } },
  });
  const ask = (conversation) => troupe.ask("a", "hi", { conversation });
  await ask("x");
  await ask("y");
  expect((await failure(ask("z"))).code).toBe("overloaded");
  await troupe.reset("a", { conversation: "x" });
  await clock.advance(600);
  await ask("z");
  await clock.advance(600);
  expect((await troupe.conversations("a")).items).toEqual(["z"]);
});

test("a busy conversation does not lapse", async () => {
  const backend = scriptedBackend();
  const { troupe, clock } = await stage({ a: { agent: { backend }, limits: { conversationTtlMs: 10 } } });
  const asked = troupe.ask("a", "hi");
  await clock.advance(50);
  backend.calls[0].respond("still here");
  expect((await asked).text).toBe("still here");
});

test("maxHistory keeps the latest", async () => {
  const { troupe } = await stage({ a: { agent: echo, limits: { maxHistory: 2 } } });
  for (const text of ["1", "2", "3"]) await troupe.ask("a", text);
  expect((await troupe.history("a")).items.map(({ prompt }) => prompt)).toEqual(["2", "3"]);
});

test("a prompt over 32 MB is refused", async () => {
  const { troupe } = await stage({ a: { agent: echo } });
  expect((await failure(troupe.ask("a", "x".repeat(32 * 1024 * 1024 + 1)))).message).toContain("32 MB");
});

describe("a stream that is not read", () => {
  const flooding = (eventAt) =>
    scriptedBackend(({ turn }) => {
      for (let n = 0; n < 30_000; n++) turn.emit(eventAt(n));
      return "";
    });

  test("has its deltas merged, with none lost", async () => {
    const { troupe } = await stage({
      a: { agent: { backend: flooding((n) => ({ type: n % 2 ? "text" : "reasoning", text: `${n},` })) } },
    });
    const events = await all(troupe.stream("a", "hi"));
    const text = events.flatMap((event) => (event.type === "text" ? event.text : [])).join("");
    expect(text).toBe(Array.from({ length: 15_000 }, (_, n) => `${2 * n + 1},`).join(""));
    expect(events.length).toBeLessThan(2000);
  });

  test("fails as overloaded when they cannot be merged, and its work is cancelled", async () => {
    const backend = flooding((n) => ({ type: "tool_use", id: `${n}`, name: "t", input: {} }));
    const { troupe } = await stage({ a: { agent: { backend } } });
    expect((await failure(all(troupe.stream("a", "hi")))).code).toBe("overloaded");
    expect(backend.calls[0].turn.signal.aborted).toBe(true);
  });
});

test("a long run of instant turns lets timers and sockets have their turn", async () => {
  const { troupe } = await stage({ a: { agent: echo } });
  for (let n = 0; n < 2000; n++) troupe.tell("a", "hi");
  await new Promise(setImmediate);
  expect((await troupe.status("a")).queued).toBeGreaterThan(0);
});
