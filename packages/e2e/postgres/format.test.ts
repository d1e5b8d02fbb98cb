import { execFileSync } from "node:child_process";
import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import { inspect } from "node:util";
import { createTroupe, pruneStore, readHistory } from "troupe";
import { expect, test } from "vitest";
import { finishFlows, finishRequests } from "./open-work.ts";
import { failure, replica } from "./replicas.ts";
import { postgresProgram } from "./servers.mjs";
import { pgBouncer, query, sharedPostgres } from "./servers.ts";

const postgres = sharedPostgres();
const ensembles = { echo: { agent: { backend: "echo" } } };
const fixture = readFileSync(new URL("fixtures/format-1.sql", import.meta.url), "utf8");

async function restored() {
  const url = await postgres().createDatabase();
  await query(url, fixture);
  return url;
}

const dump = (url, ...flags) =>
  execFileSync(postgresProgram("pg_dump"), [...flags, url], { encoding: "utf8" }).replace(/^\\(un)?restrict.*/gm, "");

/** The errors of all that opens a store. None may show the password, or change the database. */
async function refusals(store, url = store.url ?? store) {
  const before = dump(url);
  const config = { store, ensembles };
  const errors = [
    await failure(createTroupe(config)),
    await failure(readHistory(config, "echo")),
    await failure(pruneStore(config, { olderThanDays: 0 })),
  ];
  expect(inspect(errors, { depth: 9 })).not.toContain(postgres().password);
  expect(dump(url)).toBe(before);
  return errors.map(({ message }) => message);
}

test("a store of format 1 opens, and all that it had open is finished from where it stood", async () => {
  const url = await restored();
  await Promise.all([finishRequests({ url, schema: "requests" }), finishFlows({ url, schema: "flows" })]);
});

test("the fixture of format 1, and the tables and functions that a new store gets, never change", async () => {
  expect(hash("sha256", fixture).slice(0, 16)).toBe("818fe194802c602b");
  const url = await postgres().createDatabase();
  await (await replica({ store: { url, schema: "flows" } })).close();
  const schemaOf = (database) => dump(database, "--schema-only", "--schema=flows").replace(/^\s*--.*\n/gm, "");
  expect(schemaOf(url)).toBe(schemaOf(await restored()));
});

test.each(["directly", "through PgBouncer"])(
  "replicas that start together on an empty database, %s, share one store",
  async (how) => {
    const port = how === "directly" ? postgres().port : new URL((await pgBouncer(postgres())).url).port;
    for (const schema of ["troupe", "Team-1", "select"]) {
      const url = Object.assign(new URL(await postgres().createDatabase()), { port }).href;
      const troupes = await Promise.all(
        Array.from({ length: 6 }, () => replica({ store: { url, schema }, ensembles })),
      );
      await Promise.all(troupes.map((troupe) => troupe.ask("echo", "hi")));
      expect((await troupes[0].history("echo")).items).toHaveLength(6);
      expect(await query(url, `SELECT version FROM "${schema}".format`)).toEqual([{ version: 1 }]);
      await Promise.all(troupes.map((troupe) => troupe.close()));
    }
  },
);

test("a newer format is refused", async () => {
  const url = await restored();
  await query(url, "UPDATE flows.format SET version = 99");
  expect(await refusals({ url, schema: "flows" })).toEqual(
    Array(3).fill(expect.stringMatching(/format 99.*Upgrade Troupe/)),
  );
});

test.each(["CREATE TABLE users (id int)", "CREATE TABLE format (name text); CREATE TABLE replicas (host text)"])(
  "a schema with another program's tables is refused: %s",
  async (sql) => {
    const url = await postgres().createDatabase();
    await query(url, sql);
    expect(await refusals({ url, schema: "public" })).toEqual(
      Array(3).fill(expect.stringContaining("other program's tables")),
    );
  },
);

test("a role that may not create the schema is told what it needs, and works once it has the schema", async () => {
  await query(postgres().adminUrl, "CREATE DATABASE not_ours");
  const [store, admin] = [postgres().url, postgres().adminUrl].map((url) => url.replace(/\w+$/, "not_ours"));
  expect((await failure(createTroupe({ store }))).message).toMatch(/no right.*CREATE SCHEMA "troupe" AUTHORIZATION/);
  await query(admin, "CREATE SCHEMA troupe AUTHORIZATION troupe");
  expect((await (await replica({ store, ensembles })).ask("echo", "hi")).text).toBe("echo: hi");
});

test.each([
  ["in its place", (url) => url.replace(postgres().password, "hunter2%2F%40")],
  ["in the query", (url) => `${url.replace(`:${postgres().password}`, "")}?password=hunter2%2F%40`],
])("a wrong password %s is not quoted", async (_, wrong) => {
  const messages = await refusals(wrong(postgres().url), postgres().url);
  expect(messages).toEqual(Array(3).fill(expect.stringContaining("password authentication failed")));
  expect(messages.join()).not.toContain("hunter2");
});
