import { createHash } from "node:crypto";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createTroupe, readHistory } from "troupe";
import { manualClock } from "troupe/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { finishV1, finishV2 } from "../test/fixtures/finish.ts";
import { castOf, leftAt } from "../test/fixtures/v1-cast.ts";
import { castOf as flowsOf, limits } from "../test/fixtures/v2-cast.ts";
import { rowsOf, scratchFolder } from "../test/lives.ts";
import { migrate, migrations } from "./format.ts";
import { openStore } from "./open.ts";

function copyOfVersion(version) {
  const store = join(scratchFolder(), "troupe.db");
  copyFileSync(new URL(`../test/fixtures/v${version}.db`, import.meta.url), store);
  return store;
}

test("a store of version 1 opens, and all that it had open is finished from where it stood", async () => {
  const work = [];
  const ensembles = castOf((what) => void work.push(what));
  const troupe = await createTroupe({ store: copyOfVersion(1), ensembles }, { clock: manualClock(leftAt), env: {} });
  onTestFinished(() => troupe.close());
  await finishV1(troupe, work);
});

test("a store of version 1 can be read without being upgraded", async () => {
  const store = copyOfVersion(1);
  expect((await readHistory({ store }, "chat", { conversation: "ann" })).items).toMatchObject([{ prompt: "one" }]);
  expect(rowsOf(store, "PRAGMA store.user_version")).toEqual([[1]]);
});

test("a store of version 2 opens, and its flows, suspended ones too, go on from where they stood", async () => {
  const work = [];
  const [store, clock] = [copyOfVersion(2), manualClock(leftAt + 1000)];
  expect(rowsOf(store, "SELECT with_conversation FROM suspensions ORDER BY 1").flat()).toEqual([0, 1, 1]);
  const ensembles = flowsOf((what) => void work.push(what));
  const troupe = await createTroupe({ store, ensembles, limits }, { clock, env: {} });
  onTestFinished(() => troupe.close());
  await finishV2(troupe, work, clock);
});

test.each([
  [1, "0ded7a48839f2f11"],
  [2, "39050817e52313af"],
])("the fixture of version %i, and the migrations that make its tables, never change", (version, digest) => {
  const fixture = copyOfVersion(version);
  expect(createHash("sha256").update(readFileSync(fixture)).digest("hex").slice(0, 16)).toBe(digest);

  const fresh = join(scratchFolder(), "fresh.db");
  writeFileSync(fresh, "");
  migrate(fresh, 0, migrations.slice(0, version));
  const schemaOf = (path) => rowsOf(path, "SELECT sql FROM store.sqlite_schema ORDER BY name");
  expect(schemaOf(fresh)).toEqual(schemaOf(fixture));
});

describe("a later release", () => {
  const later = [...migrations, "CREATE TABLE tally AS SELECT count(*) AS requests FROM requests"];
  const versionOf = (path) => rowsOf(path, "PRAGMA store.user_version")[0][0];

  test("runs each migration that a file lacks, once, and this release then refuses the file", () => {
    const path = copyOfVersion(1);
    const requests = rowsOf(path, "SELECT count(*) FROM requests");
    const latest = [...later, "INSERT INTO tally VALUES (0)"];
    for (const _ of ["upgrade", "reopen"]) openStore(path, latest).close();
    expect([versionOf(path), rowsOf(path, "SELECT * FROM tally")]).toEqual([latest.length, [...requests, [0]]]);
    expect(() => openStore(path)).toThrow("Upgrade Troupe");
  });

  test("whose migration fails leaves the file as it was, and unlocked", () => {
    const path = copyOfVersion(1);
    const before = readFileSync(path);
    expect(() => openStore(path, [...later, "DELETE FROM edits", "DROP TABLE missing"])).toThrow("no such table");
    expect(readFileSync(path).equals(before)).toBe(true);
    openStore(path).close();
  });
});
