import pg from "pg";
import { defineFlow, pruneStore, readHistory } from "troupe";
import { manualClock } from "troupe/testing";
import { expect, onTestFinished, test } from "vitest";
import { eventually, failure, replica } from "./replicas.ts";
import { query, sharedPostgres } from "./servers.ts";

const postgres = sharedPostgres();
const echo = { agent: { backend: "echo" } };
const all = { olderThanDays: 0, conversations: true };
const count = async (url, table) => (await query(url, `SELECT count(*)::int FROM troupe.${table}`))[0].count;

test("history and prune create nothing, and join no replicas", async () => {
  const config = { store: await postgres().createDatabase(), ensembles: { echo } };
  expect(await readHistory(config, "echo")).toEqual({ items: [] });
  expect(await pruneStore(config, all)).toEqual({ requests: 0, conversations: 0 });
  expect(await query(config.store, "SELECT FROM pg_namespace WHERE nspname = 'troupe'")).toEqual([]);

  const troupe = await replica(config);
  for (const prompt of ["a", "b"]) await troupe.ask("echo", prompt);
  const readOnly = { store: `${config.store}?options=-c%20default_transaction_read_only%3Don` };
  const first = await readHistory(readOnly, "echo", { limit: 1 });
  expect([first, await readHistory(readOnly, "echo", { after: first.next })]).toMatchObject([
    { items: [{ prompt: "a" }] },
    { items: [{ prompt: "b" }] },
  ]);
  expect((await failure(readHistory(readOnly, "other"))).code).toBe("not_found");
  await pruneStore(config, all);
  expect(await count(config.store, "replicas")).toBe(1);
});

test("prune keeps what is young, uncollected, open, suspended or loaded", async () => {
  const waits = defineFlow({ agents: [{ name: "e", backend: "echo" }], run: (flow) => flow.waitForEvent("go") });
  const config = { store: await postgres().createDatabase(), ensembles: { echo, waits } };
  const first = await replica(config);
  await Promise.all(Array.from({ length: 1100 }, (_, n) => first.ask("echo", "hi", { conversation: `c${n % 220}` })));
  const told = await first.tell("echo", "told", { conversation: "told" });
  await first.wait("echo", told);
  const waiting = await first.tell("waits", "hi");
  await first.kv.set("note", 1);
  await first.close();

  expect(await pruneStore(config, { ...all, olderThanDays: 1 })).toEqual({ requests: 0, conversations: 0 });
  // A replica holds this conversation, and has written nothing to it yet.
  await query(
    config.store,
    "INSERT INTO troupe.leases SELECT id, ensemble, '', 1000 FROM troupe.conversations WHERE address = 'c7'",
  );
  const pruned = await Promise.all([pruneStore(config, all), pruneStore(config, all)]);
  expect(pruned.reduce((a, b) => [a.requests + b.requests, a.conversations + b.conversations])).toEqual([1100, 220]);
  await query(config.store, "DELETE FROM troupe.leases WHERE holder = 1000");

  const second = await replica(config);
  expect((await second.conversations("echo")).items).toEqual(["c7"]);
  expect([(await second.poll("echo", told)).status, await second.kv.get("note")]).toEqual(["completed", undefined]);
  await second.sendEvent("waits", waiting, "go", "gone on");
  expect((await second.wait("waits", waiting)).text).toBe("gone on");
  await second.close();
  expect(await pruneStore(config, { ...all, uncollected: true })).toEqual({ requests: 2, conversations: 2 });
  for (const table of ["requests", "conversations", "edits", "leases"])
    expect(await count(config.store, table)).toBe(0);
});

test("a conversation whose lease is being taken at that moment is kept", async () => {
  const config = { store: await postgres().createDatabase(), ensembles: { echo } };
  const troupe = await replica(config);
  for (const conversation of ["taken", "idle"]) await troupe.ask("echo", "hi", { conversation });
  await troupe.close();
  const taker = new pg.Client(config.store);
  await taker.connect();
  onTestFinished(() => taker.end());
  await taker.query(
    "BEGIN; INSERT INTO troupe.leases SELECT id, ensemble, '', 0 FROM troupe.conversations WHERE address = 'taken'",
  );
  const pruning = pruneStore(config, all);
  await eventually(() => postgres().log).toContain("lock timeout");
  await taker.query("COMMIT");
  expect((await pruning).conversations).toBe(1);
  expect(await query(config.store, "SELECT address FROM troupe.conversations")).toEqual([{ address: "taken" }]);
});

test("a conversation that replicas use while it is pruned is kept whole or goes whole, and no result is lost", async () => {
  const script = { agent: { backend: "script", replies: Array.from({ length: 99 }, (_, turn) => `${turn}`) } };
  // With room for so few, conversations are released at once, and the pruning meets them all the time.
  const config = { store: await postgres().createDatabase(), ensembles: { script }, limits: { maxConversations: 8 } };
  const troupes = [await replica(config), await replica(config)];
  const warnings = [];
  for (const troupe of troupes) troupe.on("warning", ({ message }) => warnings.push(message));
  let [isDone, pruned] = [false, 0];
  const pruning = (async () => {
    while (!isDone) pruned += (await pruneStore(config, all)).conversations;
  })();
  const talk = async (caller) => {
    const last = new Map();
    for (let turn = 0; turn < 100; turn++) {
      const [troupe, conversation] = [troupes[(turn + caller) % 2], `${caller}-${turn % 9}`];
      await troupe.tell("script", "hi", { conversation });
      const [{ text }] = await troupe.drain("script", { conversation });
      expect([0, last.get(conversation) + 1]).toContain(Number(text));
      last.set(conversation, Number(text));
    }
  };
  await Promise.all([0, 1, 2, 3].map(talk)).finally(() => (isDone = true));
  await pruning;
  expect([pruned > 0, warnings]).toEqual([true, []]);
});

test("with retentionDays, every replica prunes each hour", async () => {
  const url = await postgres().createDatabase();
  const clock = manualClock(Date.now());
  const start = () => replica({ store: { url, retentionDays: 1 }, ensembles: { echo } }, { clock });
  const [a, b] = [await start(), await start()];
  const { token } = await a.ask("echo", "old");
  await eventually(async () => {
    await clock.advance(5 * 3_600_000);
    return count(url, "requests");
  }).toBe(0);
  expect((await failure(b.poll("echo", token))).code).toBe("expired");
});
