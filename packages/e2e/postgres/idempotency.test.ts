import { expect, test } from "vitest";
import { replica } from "./replicas.ts";
import { proxy, sharedPostgres } from "./servers.ts";

const server = sharedPostgres();
const ensembles = { s: { agent: { backend: "echo" } } };

test("many keyed requests share their lookups, and each key still makes one request", async () => {
  const url = await server().createDatabase();
  const network = await proxy(url);
  const troupe = await replica({ store: network.url, ensembles });
  const keys = Array.from({ length: 200 }, (_, n) => `key ${n} \0 \ud800 {",}`);
  const tellAll = (at) => Promise.all(keys.map((key, n) => at.tell("s", `${n}`, { idempotencyKey: key })));

  const before = network.statements;
  const tokens = await tellAll(troupe);
  expect(network.statements - before).toBeLessThan(keys.length / 2);
  expect(new Set(tokens).size).toBe(keys.length);

  await troupe.drain("s");
  expect(await tellAll(troupe)).toEqual(tokens);
  expect(await tellAll(await replica({ store: url, ensembles }))).toEqual(tokens);
});

test("a repeat finds its request, even if that has settled while the repeat waited behind other calls", async () => {
  const network = await proxy(await server().createDatabase());
  const troupe = await replica({ store: network.url, ensembles: { s: { agent: { backend: "echo" } } } });
  await troupe.tell("s", "keeps the lease", { delayMs: 600_000 });
  const delayed = network.delayAnswer(/slow-key/);
  const first = troupe.ask("s", "once", { idempotencyKey: "order-1" });
  await new Promise(setImmediate);
  await new Promise(setImmediate);
  const between = troupe.tell("s", "between", { idempotencyKey: "slow-key" });
  await new Promise(setImmediate);
  await new Promise(setImmediate);
  const repeat = troupe.ask("s", "once", { idempotencyKey: "order-1" });
  const deliver = await delayed;
  const { token } = await first;
  deliver();
  await between;
  expect((await repeat).token).toBe(token);
});
