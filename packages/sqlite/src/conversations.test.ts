import { readFileSync, statSync } from "node:fs";
import fc from "fast-check";
import { defineBackend, pruneStore, readHistory } from "troupe";
import { scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { failure } from "../../core/test/stage.ts";
import { lives, rowsOf } from "../test/lives.ts";

const repeating = () => scriptedBackend(({ text }) => text);
const day = 24 * 60 * 60_000;

test("idle conversations leave memory and wake whole, nested memory included, with no callback run", async () => {
  const backend = repeating();
  const log = [];
  const behavior = { init: ({ conversation }) => void log.push(conversation), onStop: () => log.push("onStop") };
  const troupe = await lives().start(
    { inner: { agent: { backend, behavior } }, s: { agent: { ensemble: "inner" }, limits: { maxConversations: 2 } } },
    { lazy: true },
  );
  const ids = ["a", "b", "c", "d", "e"];
  for (const round of [1, 2]) for (const id of ids) await troupe.ask("s", `${id}${round}`, { conversation: id });
  expect(backend.calls.slice(5).map(({ history }) => history[0])).toEqual(["a1", "b1", "c1", "d1", "e1"]);
  expect([log, (await troupe.status("s")).conversations]).toEqual([ids, 5]);

  await troupe.reset("s", { conversation: "a" });
  await troupe.ask("s", "a3", { conversation: "a" });
  expect([backend.calls.at(-1).history, (await troupe.history("s", { conversation: "a" })).items.length]).toEqual([
    [],
    1,
  ]);
  // Only those in memory have agents to stop.
  await troupe.close();
  expect(log.filter((entry) => entry === "onStop")).toHaveLength(2);
});

test("more may be busy at once than fit in memory when idle", async () => {
  const troupe = await lives().start({
    s: { agent: { backend: "echo" }, limits: { maxConversations: 2, maxResults: 2 } },
  });
  await Promise.all(Array.from({ length: 30 }, (_, n) => troupe.tell("s", `${n}`, { conversation: `${n}` })));
  const drained = await troupe.drain("s");
  expect([drained.map(({ text }) => text), drained.missed]).toEqual([
    Array.from({ length: 30 }, (_, n) => `echo: ${n}`),
    0,
  ]);
});

test("a conversation lapses in the store as it would in memory", async () => {
  const life = lives();
  const backend = repeating();
  const config = { s: { agent: { backend }, limits: { conversationTtlMs: 1000 } } };
  const before = await life.start(config);
  await before.ask("s", "old", { conversation: "ann" });
  await before.close();
  await life.clock.advance(1001);
  const after = await life.start(config);
  expect((await after.conversations("s")).items).toEqual([]);
  await after.ask("s", "new", { conversation: "ann" });
  expect(backend.calls[1].history).toEqual([]);
});

test("looking at a stored conversation does not put off its lapse", async () => {
  const life = lives();
  const backend = scriptedBackend(() => "ok");
  const config = { s: { agent: { backend }, limits: { conversationTtlMs: 1000 } } };
  const before = await life.start(config);
  await before.ask("s", "old", { conversation: "ann" });
  await before.close();
  await life.clock.advance(600);
  const after = await life.start(config);
  await after.status("s", { conversation: "ann" });
  await life.clock.advance(399);
  expect((await after.history("s", { conversation: "ann" })).items).toHaveLength(1);
  await life.clock.advance(2);
  expect((await after.history("s", { conversation: "ann" })).items).toEqual([]);
  await after.ask("s", "new", { conversation: "ann" });
  expect(backend.calls[1].history).toEqual([]);
});

test.each([
  ["grows", (session, text) => [...session, text]],
  ["slides", (session, text) => [...session, text].slice(-40)],
])("what is written for a turn does not depend on the length of a history that %s", async (_, next) => {
  const life = lives();
  const backend = defineBackend({
    name: "b",
    run: ({ session = [], text, checkpoint, emit }) =>
      checkpoint(next(session, text)) ?? emit({ type: "result", text: "ok" }),
  });
  const troupe = await life.start({ s: { agent: { backend } } });
  const written = [];
  for (let turn = 0; turn < 45; turn++) {
    const before = statSync(`${life.path}-wal`).size;
    await troupe.ask("s", `${turn} `.repeat(1500));
    written.push(statSync(`${life.path}-wal`).size - before);
  }
  // The log stops growing once SQLite starts to reuse it, so only turns that show are compared.
  const shown = written.filter((bytes) => bytes > 0);
  expect(shown.length).toBeGreaterThan(25);
  expect(Math.min(...shown.slice(-6, -1))).toBeLessThan(1.5 * shown[2]);
});

test("any run of sessions comes back exactly, even one changed in place", async () => {
  const life = lives();
  const seen = [];
  let change = (session) => session;
  const backend = defineBackend({
    name: "b",
    run({ session, checkpoint, emit }) {
      seen.push(JSON.stringify(session));
      checkpoint(change(session));
      emit({ type: "result", text: "ok" });
    },
  });
  const troupe = await life.start({ s: { agent: { backend }, limits: { maxConversations: 1 } } });
  const item = fc.oneof(
    fc.constantFrom(1, "a", null, "\u0000\ud800", [], {}, JSON.parse('{"__proto__": {"x": 1}}')),
    fc.jsonValue({ maxDepth: 2 }),
  );
  const edit = fc.record({
    drop: fc.nat(3),
    cut: fc.nat(2),
    add: fc.array(item, { maxLength: 4 }),
    meta: item,
    inPlace: fc.boolean(),
    sleeps: fc.boolean(),
  });
  let expected = '{"items": []}';
  for (const { drop, cut, add, meta, inPlace, sleeps } of fc.sample(edit, { numRuns: 150, seed: 6 })) {
    change = (session = { items: [] }) => {
      expect(JSON.parse(JSON.stringify(session))).toEqual(JSON.parse(expected));
      const items = [...session.items.slice(drop, session.items.length + 1 - cut), ...structuredClone(add)];
      const next = Object.assign(inPlace ? session : {}, { items, meta: meta ?? undefined });
      expected = JSON.stringify(next);
      return next;
    };
    await troupe.ask("s", "go");
    change = () => null;
    if (sleeps) await troupe.ask("s", "push the other out", { conversation: "other" });
  }
  expect(seen.length).toBeGreaterThan(200);
});

test("a session that is not JSON fails its turn rather than come back changed", async () => {
  const backend = defineBackend({ name: "b", run: ({ checkpoint }) => checkpoint({ seen: new Map() }) });
  const troupe = await lives().start({ s: { agent: { backend } } });
  expect((await failure(troupe.ask("s", "go"))).message).toContain("the session.seen must be plain JSON");
});

describe("pruning", () => {
  const config = (backend) => ({ s: { agent: { backend } } });

  test("retention drops old results and history, but no uncollected tell and no memory", async () => {
    const life = lives();
    const backend = repeating();
    const troupe = await life.start(config(backend), { config: { store: { path: life.path, retentionDays: 1 } } });
    const { token } = await troupe.ask("s", "old");
    await troupe.wait("s", await troupe.tell("s", "uncollected"));
    await life.clock.advance(day + 60 * 60_000);
    await troupe.ask("s", "new");
    expect((await failure(troupe.poll("s", token))).code).toBe("expired");
    expect((await troupe.history("s")).items.map(({ prompt }) => prompt)).toEqual(["uncollected", "new"]);
    expect(backend.calls[2].history).toHaveLength(4);
  });

  test("pruneStore takes only what it is told to, and never what is open", async () => {
    const life = lives();
    const troupe = await life.start(config(scriptedBackend(({ text }) => (text === "open" ? undefined : text))));
    await troupe.ask("s", "x".repeat(200_000), { conversation: "ann" });
    await troupe.wait("s", await troupe.tell("s", "uncollected", { conversation: "bob" }));
    const token = await troupe.tell("s", "open", { conversation: "cy" });
    const store = { store: life.path };
    expect((await failure(pruneStore(store, { olderThanDays: 1 }))).message).toContain("in use");
    expect((await readHistory(store, "s", { conversation: "bob" })).items).toMatchObject([
      { reply: { text: "uncollected" } },
    ]);
    await troupe.close();

    const { size } = statSync(life.path);
    expect((await failure(pruneStore(store))).code).toBe("invalid_input");
    expect(await pruneStore(store, { olderThanDays: 1 })).toEqual({ requests: 1, conversations: 0 });
    expect(await pruneStore(store, { olderThanDays: 1, uncollected: true, conversations: true })).toEqual({
      requests: 1,
      conversations: 2,
    });
    expect(statSync(life.path).size).toBeLessThan(size / 4);
    expect((await (await life.start(config(repeating()))).wait("s", token)).text).toBe("open");
  });
});

test("the keys of a session come back in their order", async () => {
  const life = lives();
  const seen = [];
  const backend = defineBackend({
    name: "b",
    run({ session, text, checkpoint, emit }) {
      seen.push(JSON.stringify(session));
      checkpoint(JSON.parse(text));
      emit({ type: "result", text: "ok" });
    },
  });
  const sessions = [
    '{"a":1,"b":2}',
    '{"b":2,"a":1}',
    '{"c":0,"b":2,"__proto__":{"y":1,"x":2}}',
    '{"__proto__":{"x":2,"y":1}}',
  ];
  for (const session of [...sessions, "{}"]) {
    const troupe = await life.start({ s: { agent: { backend } } });
    await troupe.ask("s", session);
    await troupe.close();
  }
  expect(seen.slice(1)).toEqual(sessions);
});

test("a conversation that lapses in its sleep leaves the file, though nobody asks for it", async () => {
  const life = lives();
  const backend = scriptedBackend(({ text }) => (text === "open" ? undefined : text));
  const troupe = await life.start({
    s: { agent: { backend }, limits: { conversationTtlMs: 1000, maxConversations: 1 } },
  });
  await troupe.ask("s", "hi", { conversation: "asleep" });
  await troupe.tell("s", "open", { conversation: "busy" });
  await life.clock.advance(61_000);
  await troupe.ask("s", "hi", { conversation: "new" });
  await troupe.close();
  const kept = (sql) => rowsOf(life.path, sql).join();
  expect(kept("SELECT id FROM conversations")).toBe("busy,new");
  expect(kept("SELECT key FROM edits UNION SELECT conversation FROM history")).not.toContain("asleep");
});

test("a key that preRun gives stays out of the file, and is fetched again on waking", async () => {
  const life = lives();
  const backend = defineBackend({
    name: "b",
    options: z.object({ apiKey: z.string(), folder: z.string(), extra: z.unknown() }).partial(),
    run: ({ options, emit }) => emit({ type: "result", text: `${options.folder} ${options.apiKey?.length}` }),
  });
  const behavior = {
    init: () => ({ options: { folder: "work" } }),
    preRun: () => ({ options: { apiKey: "sk-secret", extra: { headers: { a: "sk-secret" } } } }),
  };
  for (const _ of ["first life", "second life"]) {
    const troupe = await life.start({ s: { agent: { backend, behavior } } });
    expect((await troupe.ask("s", "go")).text).toBe("work 9");
    await troupe.close();
    expect(readFileSync(life.path, "latin1")).not.toContain("sk-secret");
  }
});

test("reset runs the onStop of an agent that is asleep, so that what preRun set up is undone", async () => {
  const log = [];
  const behavior = {
    preRun: ({ conversation }) => ({ state: `folder of ${conversation}` }),
    onStop: ({ state }) => log.push(state),
  };
  const troupe = await lives().start(
    { s: { agent: { backend: "echo", behavior }, limits: { maxConversations: 1 } } },
    { lazy: true },
  );
  for (const conversation of ["ann", "bob"]) await troupe.ask("s", "hi", { conversation });
  await troupe.reset("s", { conversation: "ann" });
  expect(log).toEqual(["folder of ann"]);
});
