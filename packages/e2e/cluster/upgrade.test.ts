import { existsSync } from "node:fs";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { expect, onTestFailed, onTestFinished, test } from "vitest";
import { listen } from "../../backends/test/provider/server.ts";
import { eventsOf, sse } from "../../backends/test/provider/streams.ts";
import { asleep, connect, parts, query } from "./cluster.ts";
import { reservePorts, until } from "./parts.mjs";
import { release } from "./release.mjs";

const currentDist = join(import.meta.dirname, "../../../dist");

/**
 * The model and the tools, in one server that logs every call. A task such as `ship-2` names a tool: the clerk calls
 * `lookup`, then that tool, and answers with all that it has seen. `ship` does not answer while `isHolding` is set.
 */
async function modelAndTools() {
  const state = { isHolding: true, steps: [], shipCallIds: [] };
  const { url } = await listen(async (request, response) => {
    const body = await json(request);
    if (body.tool) {
      state.steps.push(`${body.task}: ${body.tool}`);
      if (body.tool === "ship") state.shipCallIds.push(`${body.task} ${body.callId}`);
      if (body.tool !== "ship" || !state.isHolding) response.end(`${body.tool}(${body.task})`);
      return;
    }
    const { model, messages } = body;
    const promptAt = messages.findLastIndex(({ role }) => role === "user");
    const [task, tool] = /(lookup|ship|pay)-\d+/.exec(JSON.stringify(messages[promptAt].content));
    const step = messages.slice(promptAt).filter(({ role }) => role === "tool").length;
    state.steps.push(`${task}: ${model} ${step + 1}`);
    const name = { clerk: [...new Set(["lookup", tool])], drafter: ["lookup"], manager: ["team"] }[model][step];
    const results = messages.filter(({ role }) => role === "tool").map(({ content }) => content);
    const call = { name, arguments: JSON.stringify(name === "team" ? { prompt: task } : { task }) };
    const answer = name ? { calls: [call] } : { text: results.join(" ") };
    response.end(sse(eventsOf("chat", answer, state.steps.length, body)));
  });
  return Object.assign(state, { url });
}

test("a worker of this build finishes the runs that a worker of 0.1.0 left in mid-journal", async ({ skip }) => {
  const missing = `0.1.0 is not built. Run: git fetch --unshallow && npm run test:cluster`;
  skip(!existsSync(release.folder) && !process.env.CI, missing);
  expect(existsSync(release.folder), missing).toBe(true);

  const made = parts();
  const [server, provider] = await Promise.all([made.restate(), modelAndTools()]);
  const [port] = reservePorts(1);
  async function deploy(dist) {
    const worker = made.spawn(process.execPath, [
      join(import.meta.dirname, "upgrade-worker.mjs"),
      dist,
      port,
      provider.url,
    ]);
    await Promise.race([until("the worker listens", () => worker.stdout.includes("ready")), worker.ended]);
    expect(worker.stdout, worker.stderr).toContain("ready");
    const body = JSON.stringify({ uri: `http://127.0.0.1:${port}`, force: true });
    const headers = { "content-type": "application/json" };
    expect((await fetch(`${server.admin}/deployments`, { method: "POST", headers, body })).ok).toBe(true);
    return worker;
  }

  // The client is 0.1.0's too, because its commands are part of the journal.
  const oldWorker = await deploy(release.dist);
  await connect(server);
  const oldClient = await (await import(join(release.dist, "restate.js"))).connectRestate(server.ingress);
  onTestFinished(() => oldClient.close());

  // Two conversations that are saved between runs: one is idle, and one waits for an approval.
  await oldClient.ask("desk", "lookup-1", { conversation: "idle" });
  const sleeping = await oldClient.tell("desk", "pay-2", { conversation: "sleeping" });
  await until("it waits for approval", async () => (await oldClient.approvals()).length === 1);
  await asleep(server);

  // Five runs that cannot end, because each has a call of `ship` open.
  const keyed = { conversation: "busy", idempotencyKey: "k" };
  const busy = [
    await oldClient.tell("desk", "ship-3", { conversation: "busy" }),
    await oldClient.tell("desk", "lookup-4", keyed),
    await oldClient.tell("desk", "lookup-5", { conversation: "busy" }),
  ];
  const team = [await oldClient.tell("team", "ship-6"), await oldClient.tell("team", "pay-7")];
  const foreman = await oldClient.tell("foreman", "go");
  const line = await oldClient.tell("line", "ship-10", { ephemeral: true });
  const openAsk = oldClient.ask("manager", "ship-11").catch((error) => error);
  await expect.poll(() => provider.shipCallIds, { timeout: 60_000 }).toHaveLength(5);
  await until("both wait for approval", async () => (await oldClient.approvals()).length === 2);
  const approvals = await oldClient.approvals();
  const runs = await query(
    server,
    `SELECT DISTINCT i.id FROM sys_invocation i JOIN sys_journal j ON i.id = j.id
     WHERE i.target_service_name = 'TroupeRun' AND i.status <> 'completed' AND j.name = 'commit'`,
  );
  expect(runs).toHaveLength(5);

  await oldWorker.kill();
  const [stepsBefore, interruptedCalls] = [provider.steps.splice(0), provider.shipCallIds.splice(0)];
  provider.isHolding = false;
  const newWorker = await deploy(currentDist);
  // A journal that does not replay is retried for ever, so the test would otherwise only time out.
  onTestFailed(() => console.error(newWorker.stderr));
  const troupe = await connect(server);

  const identity = ({ id, token, callId, input }) => ({ id, token, callId, input });
  expect((await troupe.approvals()).map(identity)).toEqual(approvals.map(identity));
  for (const { id } of approvals) await troupe.decide(id, { approve: true });
  expect(await troupe.tell("desk", "lookup-4", keyed)).toBe(busy[1]);

  const shipped = (n) => `lookup(ship-${n}) ship(ship-${n})`;
  const paid = (n) => `lookup(pay-${n}) pay(pay-${n})`;
  expect(await troupe.drain("desk")).toEqual([
    { token: sleeping, text: paid(2) },
    { token: busy[0], text: shipped(3) },
    { token: busy[1], text: `${shipped(3)} lookup(lookup-4)` },
    { token: busy[2], text: `${shipped(3)} lookup(lookup-4) lookup(lookup-5)` },
  ]);
  expect(await troupe.drain("team")).toEqual([
    { token: team[0], text: shipped(6) },
    { token: team[1], text: paid(7) },
  ]);
  expect(await troupe.drain("foreman")).toEqual([
    { token: foreman, text: `lookup(lookup-8) | lookup(lookup-8) ${shipped(9)}` },
  ]);
  expect(await troupe.drain("line")).toEqual([{ token: line, text: shipped(10) }]);
  expect(await openAsk).toMatchObject({ text: shipped(11) });
  expect((await troupe.ask("desk", "lookup-12", { conversation: "idle" })).text).toBe(
    "lookup(lookup-1) lookup(lookup-12)",
  );

  // Only the interrupted calls ran on both workers, and they kept their ids.
  const interrupted = [3, 6, 9, 10, 11].map((n) => `ship-${n}: ship`);
  expect(provider.steps.filter((step) => stepsBefore.includes(step)).sort()).toEqual(interrupted.sort());
  expect(provider.shipCallIds.sort()).toEqual(interruptedCalls.sort());
  expect(provider.steps).toEqual([...new Set(provider.steps)]);
  expect(await troupe.approvals()).toEqual([]);
  await asleep(server);
});
