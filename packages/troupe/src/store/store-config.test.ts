// biome-ignore-all lint/suspicious/noTemplateCurlyInString: a config's variables
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { inspect } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { storeOf } from "../engine-parts.ts";
import { checkConfig, createTroupe, loadConfig, pruneStore, readHistory } from "../index.ts";

const url = "postgres://ada:hunter2@127.0.0.1:5432/app";

function folder() {
  const path = mkdtempSync(join(tmpdir(), "troupe-"));
  onTestFinished(() => rmSync(path, { recursive: true }));
  return path;
}

function configOf(yaml, env = {}) {
  const file = join(folder(), "troupe.yaml");
  writeFileSync(file, yaml);
  return loadConfig(file, { env });
}

test.each([
  url,
  "postgresql://ada:p%40ss%2F@db.internal/app?sslmode=require",
  "POSTGRES://localhost",
  "postgres://ada:p@ss@[::1]:5433/app",
  "postgres://ada@/app?host=/run/postgresql",
  "postgres:///app?user=ada@tenant&password=x",
])("%s is a Postgres URL wherever it is named", async (url) => {
  const settings = { url, schema: "troupe" };
  expect(await storeOf(await configOf(`store: ${url}`))).toEqual(settings);
  expect(await storeOf(await configOf("store: ${DATABASE_URL}", { DATABASE_URL: ` ${url}\n` }))).toEqual(settings);
  expect(await storeOf(await configOf("store: { url: ${DB} }", { DB: url }))).toEqual(settings);
  expect(await storeOf({}, url)).toEqual(settings);
  expect(await storeOf(await configOf("store: a.db", { DB: url }), "${DB}")).toEqual(settings);
});

test("a store that replaces the config's keeps its other settings", async () => {
  const config = { store: { url, schema: "Team-1", retentionDays: 7 } };
  expect(await storeOf(config, "postgres://other/${x}")).toEqual({ ...config.store, url: "postgres://other/${x}" });
  expect(await storeOf(config, "a.db")).toEqual({ path: "a.db", retentionDays: 7 });
  expect(await storeOf({ store: { path: "a.db", retentionDays: 7 } }, url)).toEqual({
    ...config.store,
    schema: "troupe",
  });
});

test.each([
  "postgres.db",
  "postgres/a.db",
  "ada@work/a.db",
  "/backups/10:30/ada@work.db",
  "C:\\ada@work\\a.db",
  "$a.db",
])("%s stays a path", async (path) => expect(await storeOf({ store: path })).toEqual({ path }));

test.each([
  "postgress://ada:hunter2@127.0.0.1/app",
  "postgres:/ada:hunter2@127.0.0.1/app",
  "postgres//ada:hunter2@127.0.0.1/app",
  "postgre//ada:hunter2/x@127.0.0.1/app",
  "postgres:ada:hunter2@127.0.0.1/app",
  "Mysql://127.0.0.1/app?password=hunter2",
  "jdbc:postgresql://127.0.0.1/app?password=hunter2",
  "postgresql+psycopg://ada:hunter2@127.0.0.1/app",
  "ada:hunter2@127.0.0.1/app",
  `"${url}"`,
  `DATABASE_URL=${url}`,
  "host=127.0.0.1 user=ada password=hunter2",
  "Server=127.0.0.1;Password=hunter2",
  "postgres://ada:hunter2@127.0.0.1:port/app",
  "postgres://ada:hunter2/x@127.0.0.1/app",
  "postgres://localhost:1/hunter2@127.0.0.1/app",
  "postgres://localhost:1?hunter2=x@127.0.0.1/app",
  "postgres://localhost:1#hunter2@127.0.0.1/app",
  "$DATABASE_URL",
])("%s is refused, and not quoted", async (store) => {
  const env = { DB: store };
  for (const start of [
    () => checkConfig({ store }),
    () => checkConfig({ store: { url: store } }),
    () => checkConfig({ store: { path: store } }),
    () => checkConfig({ store: { ulr: store } }),
    async () => checkConfig(await configOf("store: ${DB}", env)),
    () => storeOf({}, store),
    () => readHistory({ store }, "echo"),
    () => pruneStore({ store }, { olderThanDays: 1 }),
  ]) {
    const error = await start().catch((error) => error);
    expect(error.message).toMatch(/expected/i);
    expect(inspect(error)).not.toContain("hunter2");
  }
});

test.each([
  ["store: ${DB}", {}, "DB is not set"],
  ["store: ${DB}", { DB: "" }, "DB is empty"],
  ["store: ${DB:-}", {}, "DB is empty"],
  ["store: { url: ${DB} }", {}, "DB is not set"],
  ["store: { url: ${DB} }", { DB: " " }, "DB is empty"],
  ["store:\n  url:", {}, "store.url: expected text, got nothing"],
  ["store: { schema: a }", {}, "store.url: missing"],
  ["store: { retentionDays: 1 }", {}, "missing"],
  [`store: { url: ${url}, path: a.db }`, {}, "not both"],
  ["store: { path: a.db, schema: a }", {}, "store.schema: unknown key"],
  [`store: { url: ${url}, schema: 'a"; drop' }`, {}, "letters, digits"],
  [`store: { url: ${url}, schema: ${"a".repeat(64)} }`, {}, "1 to 63"],
  [`store: { url: ${url}, schema: pg_a }`, {}, "reserves"],
  ["store: { url: postgres://ada:a,hunter2@127.0.0.1/app }", {}, "in quotes"],
])("%s with %o says: %s", async (yaml, env, message) => {
  const error = await createTroupe(await configOf(yaml, env)).catch((error) => error);
  expect(error).toMatchObject({ code: "invalid_config", message: expect.stringContaining(message) });
  expect(error.message).not.toContain("hunter2");
});

test("the store option refuses an unset variable, and makes no file", async () => {
  const before = readdirSync(".");
  await expect(createTroupe({}, { store: "${DB}", env: {} })).rejects.toThrow("DB is not set");
  await expect(createTroupe({}, { store: "" })).rejects.toThrow("it is empty");
  expect(readdirSync(".")).toEqual(before);
});

test("a store with no value is warned of", async () => {
  const warnings = [];
  await checkConfig(await configOf("store:"), { onWarning: (message) => warnings.push(message) });
  expect(warnings).toEqual([expect.stringContaining("store: it has no value")]);
});
