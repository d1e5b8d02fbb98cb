import { join } from "node:path";
import { expect, test } from "vitest";
import { countingProvider } from "../../sqlite/test/counting-provider.ts";
import { connect, parts } from "./cluster.ts";
import { haproxy, reservePorts, until } from "./parts.mjs";

const names = ["pool", "pool", "pipeline", "debate", "consensus", "supervisor", "pool", "pipeline"];
const tells = Array.from({ length: 200 }, (_, n) => ({
  name: names[n % names.length],
  prompt: `Task ${n}`,
  ephemeral: n % 8 !== 0,
}));

/** Two workers behind a balancer. No step is answered until all 200 requests are in flight. */
async function run(disturb) {
  const made = parts();
  const provider = await countingProvider(() => 20);
  const server = await made.restate({ partitions: 4 });
  const ports = reservePorts(2);
  const workers = ports.map((port) =>
    made.spawn(process.execPath, [join(import.meta.dirname, "worker.mjs"), port, provider.url]),
  );
  await until("the workers listen", () => workers.every(({ stdout }) => stdout.includes("ready")));
  const body = JSON.stringify({ uri: await made.balancer(ports) });
  const headers = { "content-type": "application/json" };
  await until(
    "it is registered",
    async () => (await fetch(`${server.admin}/deployments`, { method: "POST", headers, body })).ok,
  );
  const troupe = await connect(server);

  const release = provider.hold();
  const tokens = await Promise.all(
    tells.map(({ name, prompt, ephemeral }) => troupe.tell(name, prompt, { ephemeral })),
  );
  const steps = (count) =>
    new Promise((reached) => {
      let left = count;
      provider.onStep = () => --left === 0 && reached();
    });
  const replies = Promise.all(tells.map(({ name }, n) => troupe.wait(name, tokens[n]).catch((error) => error)));
  const disturbing = disturb({ steps, workers, server });
  release();
  await disturbing;
  const essences = (await replies).map(({ text, usage, message }) => ({ text, usage, message }));
  const collected = (await Promise.all([...new Set(names)].map((name) => troupe.drain(name)))).flat().length;
  await troupe.close();
  await made.end();
  return { ...provider, replies: essences, collected };
}

test("kill -9 of a worker, and then of the server, loses no request and repeats no recorded step", {
  timeout: 600_000,
}, async ({ skip, annotate }) => {
  skip(!haproxy && !process.env.CI, "haproxy is not installed");
  const calm = await run(async () => {});
  expect(calm.replies.filter(({ text }) => !text)).toEqual([]);
  expect(new Set(calm.asked.values())).toEqual(new Set([1]));

  const killed = await run(async ({ steps, workers, server }) => {
    await steps(350);
    await workers[0].kill();
    await steps(450);
    await server.process.kill();
    await server.start();
  });
  expect(killed.repeats).toEqual([]);
  expect(killed.replies).toEqual(calm.replies);
  expect(killed.collected).toBe(200);
  expect([...killed.callIds.values()].filter((ids) => ids.size > 1)).toEqual([]);
  const again = [...killed.asked.values()].filter((count) => count > 1).length;
  expect(again).toBeGreaterThan(0);
  await annotate(`${calm.asked.size} steps, of which ${again} were interrupted and ran again`);
});
