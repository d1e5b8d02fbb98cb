import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { copyStore, createTroupe, readHistory } from "troupe";
import { manualClock } from "troupe/testing";
import { expect, test } from "vitest";
import { troupe as command, folderWith } from "../../cli/test/command.ts";
import { finishFlows, finishRequests } from "./open-work.ts";
import { failure, replica } from "./replicas.ts";
import { pgBouncer, query, sharedPostgres } from "./servers.ts";

const postgres = sharedPostgres();
const ensembles = { echo: { agent: { backend: "echo" } } };

function fixture(version) {
  const path = join(folderWith(), "troupe.db");
  copyFileSync(new URL(`../../sqlite/test/fixtures/v${version}.db`, import.meta.url), path);
  return path;
}

test.each([
  [1, finishRequests],
  [2, finishFlows],
])(
  "the first replica finishes what a file of format %i had open, and the file is unchanged",
  async (version, finish) => {
    const [path, store] = [fixture(version), await postgres().createDatabase()];
    const before = readFileSync(path);
    expect((await copyStore(path, { store })).open).toBeGreaterThan(5);
    expect(readFileSync(path).equals(before)).toBe(true);
    await finish(store);
  },
);

test("tokens, spending, the order of history and its cursors carry over, also through PgBouncer", async () => {
  const path = join(folderWith(), "troupe.db");
  let release = () => {};
  const held = new Promise((resolve) => (release = resolve));
  const agent = { backend: "echo", transform: (text) => (text === "slow" ? held.then(() => text) : text) };
  const config = { ensembles: { pool: { strategy: "pool", size: 2, agent } } };
  const clock = manualClock(Date.now());
  const old = await replica({ ...config, store: { path, retentionDays: 1 } }, { clock });
  const pruned = (await old.ask("pool", "pruned")).token;
  await clock.advance(2 * 86_400_000);
  const slow = await old.tell("pool", "slow");
  const odd = "a\0b\ud800";
  await old.ask("pool", odd, { idempotencyKey: odd });
  await old.kv.set(odd, odd);
  release();
  await old.wait("pool", slow);
  const [{ items }, { next }, { usage, cost }] = [
    await old.history("pool"),
    await old.history("pool", { limit: 1 }),
    await old.status("pool"),
  ];
  await old.close();

  const store = { url: (await pgBouncer(postgres())).url, schema: "pooled" };
  expect(await copyStore(path, { store })).toEqual({ requests: 2, open: 0, conversations: 1 });
  expect((await readHistory({ store }, "pool")).items).toEqual(items);
  const troupe = await replica({ ...config, store });
  expect(await troupe.status("pool")).toMatchObject({ usage, cost });
  expect((await troupe.ask("pool", odd, { idempotencyKey: odd })).token).toBe(items[0].token);
  expect(await troupe.kv.get(odd)).toBe(odd);
  expect((await failure(troupe.poll("pool", pruned))).code).toBe("expired");
  const fresh = await troupe.tell("pool", "new");
  expect((await troupe.drain("pool")).map(({ token }) => token)).toEqual([slow, fresh]);
  expect((await troupe.history("pool", { after: next })).items.map(({ prompt }) => prompt)).toEqual(["slow", "new"]);
});

test("what a killed process left only in its write-ahead log is copied too", async () => {
  const [folder, store] = [folderWith(), await postgres().createDatabase()];
  const [live, left] = [join(folder, "live.db"), join(folder, "left.db")];
  await (await replica({ store: live, ensembles })).ask("echo", "hi");
  for (const suffix of ["", "-wal"]) copyFileSync(live + suffix, left + suffix);
  const contents = () => ["", "-wal"].map((suffix) => readFileSync(left + suffix, "base64"));
  const before = contents();
  expect(await copyStore(left, { store })).toEqual({ requests: 1, open: 0, conversations: 1 });
  expect(contents()).toEqual(before);
});

test("a source that is in use, and a destination that has a replica or data, are refused", async () => {
  const [path, store] = [fixture(1), await postgres().createDatabase()];
  const inUse = join(folderWith(), "troupe.db");
  await replica({ store: inUse });
  expect((await failure(copyStore(inUse, { store }))).message).toMatch(/is in use by process/);
  expect(await query(store, "SELECT FROM pg_namespace WHERE nspname = 'troupe'")).toEqual([]);

  const idle = await createTroupe({ store, ensembles });
  expect((await failure(copyStore(path, { store }))).message).toContain("has a running replica");
  await idle.close();
  const outcomes = await Promise.allSettled([copyStore(path, { store }), copyStore(fixture(2), { store })]);
  expect(outcomes.flatMap(({ reason }) => reason?.message ?? [])).toEqual([
    expect.stringContaining("already has data"),
  ]);
});

test("a copy that breaks off leaves nothing, and can be made again", async () => {
  const [path, store] = [fixture(1), await postgres().createDatabase()];
  await (await replica({ store })).close();
  // The key-value entries are written last.
  await query(store, "ALTER TABLE troupe.kv ADD CONSTRAINT fails CHECK (false)");
  expect((await failure(copyStore(path, { store }))).code).toBe("store_error");
  await query(store, "ALTER TABLE troupe.kv DROP CONSTRAINT fails");
  expect(await query(store, "SELECT FROM troupe.requests UNION ALL SELECT FROM troupe.edits")).toEqual([]);
  await copyStore(path, { store });
  await finishRequests(store);
});

test("the command copies a file of 160 MB in a heap of 80 MB", async () => {
  const [cwd, url] = [folderWith(), await postgres().createDatabase()];
  const old = await createTroupe({ store: join(cwd, "big.db") });
  for (let key = 0; key < 80; key++) await old.kv.set(`${key}`, "x".repeat(2_000_000));
  await old.close();
  const env = { NODE_OPTIONS: "--max-old-space-size=80", DATABASE_URL: url };
  // biome-ignore lint/suspicious/noTemplateCurlyInString: the command expands it
  const args = ["copy", "big.db", "--store", "${DATABASE_URL}", "--schema", "big"];
  expect(await command(args, { cwd, env })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("into the schema big."),
  });
  expect(await query(url, "SELECT count(*)::int, min(length(value)) FROM big.kv")).toEqual([
    { count: 80, min: 2_000_002 },
  ]);
});
