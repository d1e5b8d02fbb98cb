import { join } from "node:path";
import { expect, test } from "vitest";
import { countingProvider } from "../../sqlite/test/counting-provider.ts";
import { connect, parts } from "./cluster.ts";
import { haproxy, reservePorts, until } from "./parts.mjs";

const names = ["pool", "pool", "pipeline", "debate", "consensus", "supervisor", "pool", "pipeline"];
const allTells = Array.from({ length: 200 }, (_, n) => ({
  name: names[n % names.length],
  prompt: `Task ${n}`,
  ephemeral: n % 8 !== 0,
}));

/** Two workers behind a balancer. No step is answered until all the requests are in flight. */
async function run(disturb, { count = 200, startServer = (made) => made.restate({ partitions: 4 }) } = {}) {
  const tells = allTells.slice(0, count);
  const made = parts();
  const provider = await countingProvider(() => 20);
  const server = await startServer(made);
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

  const settled = [];
  troupe.on("request.settled", ({ kind, token }) => kind === "tell" && settled.push(token));
  const release = provider.hold();
  const tokens = await Promise.all(
    tells.map(({ name, prompt, ephemeral }) => troupe.tell(name, prompt, { ephemeral })),
  );
  const steps = (number) =>
    new Promise((reached) => {
      let left = number;
      provider.onStep = () => --left === 0 && reached();
    });
  const replies = Promise.all(tells.map(({ name }, n) => troupe.wait(name, tokens[n]).catch((error) => error)));
  const disturbing = disturb({ steps, workers, server });
  release();
  await disturbing;
  const essences = (await replies).map(({ text, usage, message }) => ({ text, usage, message }));
  const collected = (await Promise.all([...new Set(names)].map((name) => troupe.drain(name)))).flat().length;
  await until("every request is reported", () => new Set(settled).size === tells.length);
  const statuses = await Promise.all([...new Set(names)].map((name) => troupe.status(name)));
  const inputTokens = statuses.reduce((sum, { usage }) => sum + usage.inputTokens, 0);
  await troupe.close();
  await made.end();
  return { ...provider, replies: essences, collected, settled, tokens, inputTokens };
}

let undisturbed: Awaited<ReturnType<typeof run>> | undefined;

/** The run that the others are compared with. It is made once. */
async function calmRun() {
  undisturbed ??= await run(async () => {});
  expect(undisturbed.replies.filter(({ text }) => !text)).toEqual([]);
  expect(new Set(undisturbed.asked.values())).toEqual(new Set([1]));
  return undisturbed;
}

/** Checks that a disturbed run came to the same as the calm one, and says how many steps ran again. */
function compare(killed, calm) {
  expect(killed.repeats).toEqual([]);
  expect(killed.replies).toEqual(calm.replies.slice(0, killed.tokens.length));
  const inputTokens = killed.replies.reduce((sum, { usage }) => sum + usage.inputTokens, 0);
  expect([killed.collected, killed.inputTokens]).toEqual([killed.tokens.length, inputTokens]);
  expect(killed.settled.toSorted()).toEqual(killed.tokens.toSorted());
  expect([...killed.callIds.values()].filter((ids) => ids.size > 1)).toEqual([]);
  const again = [...killed.asked.values()].filter((count) => count > 1).length;
  expect(again).toBeGreaterThan(0);
  return `${killed.asked.size} steps, of which ${again} were interrupted and ran again`;
}

test("kill -9 of a worker, and then of the server, loses no request and repeats no recorded step", {
  timeout: 600_000,
}, async ({ skip, annotate }) => {
  skip(!haproxy && !process.env.CI, "haproxy is not installed");
  const calm = await calmRun();
  const killed = await run(async ({ steps, workers, server }) => {
    await steps(350);
    await workers[0].kill();
    await steps(450);
    await server.process.kill();
    await server.start();
  });
  await annotate(compare(killed, calm));
});

test("kill -9 of one of three server nodes, which stays down, loses no request and repeats no recorded step", {
  timeout: 600_000,
}, async ({ skip, annotate }) => {
  skip(!haproxy && !process.env.CI, "haproxy is not installed");
  const calm = await calmRun();
  async function startNodes(made) {
    const nodes = await made.restateNodes({ partitions: 4 });
    return { nodes, admin: nodes[0].admin, ingress: made.ingressBalancer(nodes) };
  }
  const killed = await run(
    async ({ steps, server: { nodes } }) => {
      await steps(120);
      // The node that leads the most partitions has the most work to lose.
      const led = await Promise.all(nodes.map((node) => node.gauge("num_active_partition_leaders")));
      expect(Math.max(...led)).toBeGreaterThan(0);
      await nodes[led.indexOf(Math.max(...led))].process.kill();
    },
    { count: 64, startServer: startNodes },
  );
  await annotate(compare(killed, calm));
});
