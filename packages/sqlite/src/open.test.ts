import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { readlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import Database from "libsql";
import { checkConfig, createTroupe, loadConfig, readHistory } from "troupe";
import { expect, test } from "vitest";
import { failure } from "../../core/test/stage.ts";
import { lives, scratchFolder, wreckOf } from "../test/lives.ts";

const ensembles = { s: { agent: { backend: "echo" } } };

function execIn(path, sql) {
  const database = new Database(path);
  database.exec(sql);
  database.close();
}

test("the store is relative to the config, at any odd path, and for its owner alone", async () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, "troupe.yaml"), 'store: "new/é ?#%20.db"\nensembles: { s: { agent: { backend: echo } } }');
  const troupe = await createTroupe(await loadConfig(join(folder, "troupe.yaml")));
  await troupe.ask("s", "hi");
  const files = readdirSync(join(folder, "new"));
  expect(files).toContain("é ?#%20.db-wal");
  expect(files.map((file) => statSync(join(folder, "new", file)).mode & 0o777)).toEqual(files.map(() => 0o600));
  await troupe.close();
});

test("a copy with wider permissions is made private", async () => {
  const life = lives();
  await (await life.start(ensembles)).close();
  chmodSync(life.path, 0o644);
  await life.start(ensembles);
  expect(statSync(life.path).mode & 0o777).toBe(0o600);
});

test("a second opener is told who holds it, by whatever path, and gets it after close", async () => {
  const life = lives();
  const first = await life.start(ensembles);
  const link = join(dirname(life.path), "link.db");
  symlinkSync(life.path, link);
  for (const store of [life.path, link]) {
    expect(await failure(createTroupe({ store }))).toMatchObject({
      code: "store_error",
      message: expect.stringContaining(`process ${process.pid} `),
    });
  }
  await first.ask("s", "still mine");
  await first.close();
  expect((await (await life.start(ensembles)).history("s")).items).toHaveLength(1);
});

test("checking, reading history and store: false neither create nor lock it", async () => {
  const config = { store: join(scratchFolder(), "troupe.db"), ensembles };
  await checkConfig(config);
  await (await createTroupe(config, { store: false })).close();
  expect([await readHistory(config, "s"), existsSync(config.store)]).toEqual([{ items: [] }, false]);
  expect((await failure(readHistory(config, "nope"))).message).toContain("There are: s");
});

test("a start that fails lets go of the lock", async () => {
  const life = lives();
  await failure(life.start({ s: { agent: { backend: "echo", behavior: { init: () => JSON.parse("{") } } } }));
  expect((await (await life.start(ensembles)).ask("s", "hi")).text).toBe("echo: hi");
});

test.each([
  ["newer", (path) => execIn(path, "PRAGMA user_version = 99"), "Upgrade Troupe"],
  ["another program's", (path) => execIn(path, "PRAGMA application_id = 0"), "other program"],
  ["not a database", (path) => writeFileSync(path, "ensembles: {}\n".repeat(20)), "damaged, or no store"],
  ["one byte", (path) => writeFileSync(path, "x"), "damaged, or no store"],
  ["cut short", (path) => truncateSync(path, statSync(path).size / 2), "damaged"],
  [
    "overwritten in the middle",
    (path) => writeFileSync(path, readFileSync(path).fill(0x55, 12_288, 24_576)),
    "damaged",
  ],
])("a file that is %s is refused untouched", async (_, spoil, message) => {
  const life = lives();
  const troupe = await life.start(ensembles);
  await troupe.ask("s", "hi");
  await troupe.close();
  const store = wreckOf(life.path, `${life.path}.spoilt`);
  spoil(store);
  const before = readFileSync(store);
  expect(await failure(createTroupe({ store, ensembles }))).toMatchObject({
    code: "store_error",
    message: expect.stringContaining(message),
  });
  expect(readFileSync(store).equals(before)).toBe(true);
});

test("a folder is refused", async () => {
  const store = join(scratchFolder(), "data");
  mkdirSync(store);
  expect((await failure(createTroupe({ store }))).message).toContain("must be a file");
});

test.skipIf(!existsSync("/proc/self/fd"))(
  "closing, reading and being refused leave no file open (needs /proc)",
  async () => {
    const life = lives();
    const troupe = await life.start(ensembles);
    await troupe.ask("s", "hi");
    await readHistory({ store: life.path }, "s");
    await failure(life.start(ensembles));
    await troupe.close();
    await readHistory({ store: life.path }, "s");
    const open = await Promise.all(
      readdirSync("/proc/self/fd").map((fd) => readlink(`/proc/self/fd/${fd}`).catch(() => "")),
    );
    expect(open.filter((path) => path.startsWith(life.path))).toEqual([]);
  },
);
