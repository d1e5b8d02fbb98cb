import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { cautious, cluster, query } from "./cluster.ts";
import { until } from "./parts.mjs";

// format-1.json is Restate's state as the first release leaves it. Every later one must go on from it.
const recorded = readFileSync(new URL("format-1.json", import.meta.url), "utf8");
const fixture = recorded.replaceAll("APPROVAL_EXPIRES_AT", String(Date.now() + 3_600_000));

const configWith = (log) => ({
  ensembles: { chat: { agent: { backend: "echo" } }, till: { agent: { backend: cautious(log) } } },
});

async function restore({ admin }, objects) {
  for (const { service, key, state } of objects) {
    const bytes = Object.entries(state).map(([name, value]) => [name, [...Buffer.from(JSON.stringify(value))]]);
    const body = JSON.stringify({ object_key: key, new_state: Object.fromEntries(bytes) });
    const headers = { "content-type": "application/json" };
    await fetch(`${admin}/services/${service}/state`, { method: "POST", headers, body });
  }
  const sql = "SELECT DISTINCT service_name, service_key FROM state";
  await until("it is all there", async () => (await query({ admin }, sql)).length === objects.length);
}

test("the state of format 1 is read, and its open work goes on", async () => {
  const log = [];
  const { server, troupe } = await cluster(configWith(log), { allowStart: true });
  await restore(server, JSON.parse(fixture));

  expect(await troupe.list()).toEqual(["chat", "started", "till"]);
  expect([await troupe.shelf.get("note"), (await troupe.conversations("chat")).items]).toEqual([{ n: 1 }, ["c"]]);
  const [{ token, text }] = await troupe.drain("chat");
  expect(text).toBe("echo: hello");
  expect(await troupe.tell("chat", "hello", { conversation: "c", idempotencyKey: "k" })).toBe(token);
  expect((await troupe.ask("chat", "again", { conversation: "c" })).token).toBe(token.replace(/1$/, "2"));
  expect((await troupe.history("chat", { conversation: "c" })).items).toMatchObject([
    { prompt: "hello" },
    { prompt: "again" },
  ]);

  const ann = troupe.forTenant("ann");
  await ann.decide((await ann.approvals())[0].id, { approve: true });
  expect([await ann.drain("till"), log]).toMatchObject([[{ text: "true" }], []]);
});

test("a worker leaves a newer format alone, and says so", async () => {
  const { server, troupe, worker } = await cluster(configWith([]));
  await restore(server, JSON.parse(fixture.replaceAll('"format": 1', '"format": 2')));
  const warning = new Promise((heard) => worker.on("warning", heard));
  troupe.ask("chat", "again", { conversation: "c" }).catch(() => {});
  expect((await warning).message).toContain("in format 2. Upgrade this worker.");
  expect((await troupe.history("chat", { conversation: "c" })).items).toHaveLength(1);
});

test("the handlers of format 1 are all there, since journals and timers name them", async () => {
  const { server } = await cluster(configWith([]));
  const { services } = await (await fetch(`${server.admin}/services`)).json();
  const names = services.map(({ name, handlers }) => [
    name,
    handlers
      .map(({ name }) => name)
      .sort()
      .join(" "),
  ]);
  expect(Object.fromEntries(names)).toEqual({
    TroupeConversation: "call dropEvents expire find history historyIndex post report savedPart wait wake watch",
    TroupeDirectory: "list start stop",
    TroupeListing: "add claim entries has keys page shelve update",
    TroupeRun: "run",
  });
});
