// A replica that is cut off from the database, or whose statements fail.
import { execFile } from "node:child_process";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";
import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { pair } from "./pair.ts";
import { eventually, failure, replica } from "./replicas.ts";
import { postgres, proxy, query, sharedPostgres } from "./servers.ts";

const server = sharedPostgres();

test("a former owner's commit is refused, and its caller gets the new owner's answer", async () => {
  const backends = {
    a: scriptedBackend(({ text }) => (text === "go" ? undefined : text)),
    b: scriptedBackend(() => "from b"),
  };
  const { a, b, networkOfA, expireA } = await pair(server(), (name) => ({ s: { agent: { backend: backends[name] } } }));
  const asking = a.ask("s", "go");
  const turn = await backends.a.next();
  const restore = networkOfA.blackHole();
  turn.respond("from a");
  await expireA();
  await eventually(async () => (await b.history("s")).items).toHaveLength(1);
  restore();
  expect((await asking).text).toBe("from b");
  await b.ask("s", "again");
  const again = [...backends.a.calls, ...backends.b.calls].find(({ text }) => text === "again");
  expect(again?.history).toEqual(["go", "from b"]);
});

test("a former owner's commit in several parts does not release a lease that another replica has taken", async () => {
  const backend = scriptedBackend(({ text }) => (text === "hang" ? undefined : "done"));
  const { a, b, networkOfA, expireA, sql, slotOfA } = await pair(server(), () => ({ s: { agent: { backend } } }));
  // `status` takes the lease, and the next commit releases it.
  await a.status("s", { conversation: "ann" });
  const restore = networkOfA.blackHole();
  const told = ["x".repeat(17_000_000), "small"].map((prompt) => a.tell("s", prompt, { ephemeral: true }));
  await expireA();
  await b.tell("s", "hang", { conversation: "ann" });
  const leaseOfAnn = () => sql("SELECT holder, taken_in FROM troupe.leases WHERE key LIKE '%\"ann\"%'");
  const before = await leaseOfAnn();
  restore();
  await Promise.all(told);
  expect(before).not.toMatchObject([{ holder: slotOfA }]);
  expect(await leaseOfAnn()).toEqual(before);
});

test("after an outage of over 20 s, calls have failed as retryable, and the stored work goes on", async () => {
  const database = await postgres();
  const backend = scriptedBackend(({ text }) => (backend.calls.length === 1 ? undefined : text));
  const troupe = await replica({ store: database.url, ensembles: { s: { agent: { backend } } } });
  const token = await troupe.tell("s", "stored");
  const { turn } = await backend.next();
  await database.stop("immediate");
  const calls = [troupe.wait("s", token), troupe.ask("s", "lost"), troupe.poll("s", token), troupe.kv.get("key")];
  for (const error of await Promise.all(calls.map(failure))) {
    expect(error).toMatchObject({ code: "store_error", retryable: true });
    expect(`${error.stack} ${JSON.stringify(error)}`).not.toContain(database.password);
  }
  expect([turn.signal.aborted, (await troupe.whyUnready())?.code]).toEqual([true, "store_error"]);
  await database.start();
  await eventually(() => troupe.whyUnready()).toBeUndefined();
  expect((await troupe.wait("s", token)).text).toBe("stored");
  await troupe.ask("s", "after");
  expect(backend.calls.map(({ text }) => text)).toEqual(["stored", "stored", "after"]);
});

test("conversations that cannot be loaded are tried again without a busy loop", async () => {
  const url = await server().createDatabase();
  const first = await replica({ store: url, ensembles: { s: { agent: { backend: scriptedBackend() } } } });
  const tokens = await Promise.all(["ann", "bob"].map((conversation) => first.tell("s", "go", { conversation })));
  await first.close();
  await query(url, "ALTER TABLE troupe.edits RENAME key TO unreadable");
  const network = await proxy(url);
  const second = await replica({ store: network.url, ensembles: { s: { agent: { backend: "echo" } } } });
  const before = network.statements;
  await delay(2000);
  expect(network.statements - before).toBeLessThan(30);
  await query(url, "ALTER TABLE troupe.edits RENAME unreadable TO key");
  for (const token of tokens) expect((await second.wait("s", token)).text).toBe("echo: go");
});

test("a script that never calls close waits for another replica's answer, and then exits", async () => {
  const store = await server().createDatabase();
  const backend = scriptedBackend(({ text }) => (text === "hang" ? undefined : `${text} from the owner`));
  const owner = await replica({ store, ensembles: { s: { agent: { backend } } } });
  const hanging = await owner.tell("s", "hang");
  const script = `
    import { createTroupe } from "troupe";
    const troupe = await createTroupe({ store: process.argv[1], ensembles: { s: { agent: { backend: "echo" } } } });
    console.log((await troupe.ask("s", "here", { conversation: "own" })).text);
    console.log((await troupe.ask("s", "forwarded")).text);`;
  const options = { cwd: new URL("../../..", import.meta.url), timeout: 100_000 };
  const running = promisify(execFile)(process.execPath, ["--input-type=module", "-e", script, store], options);
  await eventually(async () => (await owner.requests("s")).items).toHaveLength(3);
  // The script now has nothing to do but wait, for longer than it takes to poll.
  await delay(1000);
  await owner.cancel("s", hanging);
  expect((await running).stdout).toBe("echo: here\nforwarded from the owner\n");
});
