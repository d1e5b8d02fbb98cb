// The other tests prove nothing unless these servers fail in the ways that they claim to.
import pg from "pg";
import { expect, test } from "vitest";
import { pgBouncer, proxy, query, sharedPostgres } from "./servers.ts";

const server = sharedPostgres();

async function databaseWithTable() {
  const url = await server().createDatabase();
  await query(url, "CREATE TABLE notes (n int)");
  return { url, notes: () => query(url, "SELECT n FROM notes") };
}

test("Postgres asks for the password, syncs its commits and gives no superuser", async () => {
  await expect(query(server().url.replace(server().password, "wrong"), "SELECT 1")).rejects.toThrow("password");
  const settings = "SELECT current_setting('fsync') AS fsync, current_setting('is_superuser') AS superuser";
  expect(await server().query(settings)).toEqual([{ fsync: "on", superuser: "off" }]);
});

test.each(["fast", "immediate"])("a %s restart keeps what was committed", async (mode) => {
  const { url, notes } = await databaseWithTable();
  await query(url, "INSERT INTO notes VALUES (1)");
  await server().restart(mode);
  expect(server().log.includes("automatic recovery in progress")).toBe(mode === "immediate");
  expect(await notes()).toEqual([{ n: 1 }]);
});

test("PgBouncer gives one client's transactions to different server connections", async () => {
  const { url } = await pgBouncer(server());
  await Promise.all([1, 2, 3].map(() => query(url, "SELECT pg_sleep(0.5)")));
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  const backends = new Set();
  for (let n = 0; n < 6; n++) backends.add((await client.query("SELECT pg_backend_pid() AS pid")).rows[0].pid);
  await client.end();
  expect(backends.size).toBeGreaterThan(1);
});

test("the proxy loses the acknowledgement of a statement that has committed", async () => {
  const { url, notes } = await databaseWithTable();
  const network = await proxy(url);
  const lost = network.loseAcknowledgement(/INSERT/);
  expect(await query(network.url, "SELECT n FROM notes")).toEqual([]);
  await expect(query(network.url, "INSERT INTO notes VALUES ($1)", [1])).rejects.toThrow("terminated");
  await lost;
  expect(await notes()).toEqual([{ n: 1 }]);
  expect(network.statements).toBe(2);
});

test("the proxy's black hole holds a statement back, and delivers it late", async () => {
  const { url, notes } = await databaseWithTable();
  const network = await proxy(url);
  const restore = network.blackHole();
  const inserting = query(network.url, "INSERT INTO notes VALUES (1)");
  for (let n = 0; n < 5; n++) expect(await notes()).toEqual([]);
  restore();
  await inserting;
  expect(await notes()).toEqual([{ n: 1 }]);
});
