import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "troupe/client";
import { expect, onTestFinished, test } from "vitest";
import { until } from "./chaos/faults.mjs";
import { Witness } from "./chaos/witness.mjs";
import { seeded } from "./seeded.mjs";
import { postgres } from "./servers.ts";

const cli = join(import.meta.dirname, "../../../dist/cli.js");

/** The new release renames a stage of `desk`, adds a stage to it, and adds the ensemble `triage`. */
function configOf(release, witness) {
  const baseUrl = `${witness.url}/${release}/v1`;
  const member = (name) => ({ name, backend: "openai", api: "chat", baseUrl, model: name });
  const stages = release === "old" ? ["draft", "edit"] : ["draft", "review", "proof"];
  const ensembles = {
    chat: { agent: member("clerk") },
    desk: { strategy: "pipeline", stages: stages.map(member) },
    ...(release === "new" && { triage: { agent: member("nurse") } }),
  };
  return JSON.stringify({ ensembles });
}

/** Starts `troupe serve`, and resolves once it is ready. */
async function serve(release, store, witness, grace) {
  const cwd = mkdtempSync(join(tmpdir(), "troupe-deploy-"));
  writeFileSync(join(cwd, "troupe.json"), configOf(release, witness));
  const args = [cli, "serve", "--config", "troupe.json", "--store", store, "--port", "0", "--grace", grace, "--quiet"];
  const child = spawn(process.execPath, args, { cwd, env: { HOME: cwd }, stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(child, "close");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
    rmSync(cwd, { recursive: true });
  });
  const [line] = await Promise.race([once(createInterface(child.stdout), "line"), exited]);
  const [url] = String(line).match(/http:\/\/127\.0\.0\.1:\d+/) ?? expect.fail(`troupe serve gave ${line}`);
  const isReady = () =>
    fetch(`${url}/readyz`).then(
      ({ ok }) => ok,
      () => false,
    );
  await until("the replica is ready", isReady);
  return { release, child, exited, isReady, client: connect(url) };
}

/** Callers behind a balancer that knows which replicas are ready, but learns of a shutdown only after it has begun. */
function startCallers(ready) {
  const { pick, chance, between } = seeded("deploy");
  const requests = [];
  let isRunning = true;

  /** Like any HTTP client, this repeats a call that a replica refused or dropped while it shut down. */
  async function call(method, ensemble, ...args) {
    for (let tries = 1; ; tries++) {
      const replica = pick([...ready].filter(({ release }) => ensemble !== "triage" || release === "new"));
      try {
        return await replica.client[method](ensemble, ...args);
      } catch (error) {
        const isShuttingDown = replica.child.killed && (error.code === "stopped" || error.code === "connection");
        if (!isShuttingDown || tries === 100) throw error;
        await sleep(50);
      }
    }
  }

  function send() {
    const prompt = `req-${requests.length + 1}`;
    const hasTriage = [...ready].some(({ release }) => release === "new");
    const ensemble = pick(["chat", "desk", "desk", ...(hasTriage ? ["triage"] : [])]);
    // Few conversations, so that each has a queue of requests that have not begun.
    const where = chance(0.2) ? { ephemeral: true } : { conversation: `talk-${between(1, 2)}` };
    const options = { ...where, idempotencyKey: prompt };
    const tell = async (more) => call("wait", ensemble, await call("tell", ensemble, prompt, { ...options, ...more }));
    const ways = [() => call("ask", ensemble, prompt, options), tell, () => tell({ delayMs: between(500, 3000) })];
    const request = { prompt, ensemble };
    requests.push(request);
    return pick(ways)().then(
      (reply) => Object.assign(request, { reply }),
      (error) => Object.assign(request, { error }),
    );
  }

  const callers = Array.from({ length: 30 }, async () => {
    while (isRunning) await send();
  });
  onTestFinished(() => {
    isRunning = false;
  });
  return {
    requests,
    async more(count) {
      const total = requests.length + count;
      await until(`${count} more requests have been sent`, () => requests.length >= total);
    },
    async finish() {
      isRunning = false;
      await Promise.all(callers);
    },
  };
}

test.for([
  { grace: "8", name: "the usual grace" },
  { grace: "0", name: "no grace" },
])(
  "a rolling deploy of a changed config, with $name, fails no request that had not begun",
  { timeout: 600_000 },
  async ({ grace }) => {
    const database = await postgres();
    const witness = await new Witness(() => 60).listen();
    onTestFinished(() => witness.end());
    const start = (release) => serve(release, database.url, witness, grace);

    const old = await Promise.all([start("old"), start("old"), start("old")]);
    const ready = new Set(old);
    const callers = startCallers(ready);
    await callers.more(60);
    for (const replica of old) {
      ready.add(await start("new"));
      await callers.more(40);
      replica.child.kill("SIGTERM");
      await until("the old replica is no longer ready", async () => !(await replica.isReady()));
      ready.delete(replica);
      expect(await replica.exited).toEqual([0, null]);
    }
    await callers.more(60);
    await callers.finish();

    const { requests } = callers;
    const begun = new Set([...witness.attempts.values()].map(({ request }) => request));
    // Only a request that is part of the way through the stages of one release cannot go on under the other.
    const mayFail = ({ prompt, ensemble, error }) =>
      ensemble === "desk" && begun.has(prompt) && error.code === "invalid_config";
    const failed = requests.filter(({ error }) => error);
    expect(
      failed
        .filter((request) => !mayFail(request))
        .map(({ prompt, error }) => `${prompt} ${error.code}: ${error.message}`),
    ).toEqual([]);

    const replies = requests.filter(({ reply }) => reply);
    expect(replies.filter(({ prompt, reply }) => !reply.text.startsWith(`${prompt} `))).toEqual([]);
    const routes = new Set(replies.map(({ reply }) => reply.turns.map(({ agent }) => agent).join()));
    expect(routes).toEqual(new Set(["clerk", "draft,edit", "draft,review,proof", "nurse"]));

    // The store agrees with the callers: each request is there once, and none is left open.
    const [{ client }] = ready;
    for (const name of ["chat", "desk", "triage"]) {
      const { items } = await client.requests(name, { limit: 1000 });
      const sent = requests.filter(({ ensemble }) => ensemble === name);
      expect(items.map(({ prompt, status }) => `${prompt} ${status}`).sort()).toEqual(
        sent.map(({ prompt, error }) => `${prompt} ${error ? "failed" : "completed"}`).sort(),
      );
    }
    console.log(`${requests.length} requests, of which ${failed.length} had begun under other stages and failed`);
  },
);
