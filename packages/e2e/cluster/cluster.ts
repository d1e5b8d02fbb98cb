import { connectRestate, startWorker } from "troupe/restate";
import { scriptedBackend } from "troupe/testing";
import { onTestFinished } from "vitest";
import { Parts, reservePorts, until } from "./parts.mjs";

export { failure } from "../../core/test/stage.ts";

export function parts() {
  const made = new Parts();
  onTestFinished(() => made.end());
  return made;
}

export async function connect(server) {
  await until(
    "the ingress has the deployment",
    async () => (await fetch(`${server.ingress}/TroupeDirectory/list`, { method: "POST" })).ok,
  );
  const troupe = await connectRestate(server.ingress);
  onTestFinished(() => troupe.close());
  return troupe;
}

/** A new server, with one worker in this process so that the config can hold code. */
export async function cluster(config, options = {}, serverEnv = {}) {
  const server = await parts().restate({ env: serverEnv });
  const [port] = reservePorts(1);
  const start = async (given = config) => {
    const worker = await startWorker(given, { port, env: {}, ingress: { url: server.ingress }, ...options });
    onTestFinished(() => worker.close());
    return worker;
  };
  const worker = await start();
  await worker.register(server.admin);
  let current = worker;
  const redeploy = async (next) => {
    await current.close();
    current = await start(next);
  };
  return { server, worker, redeploy, troupe: await connect(server) };
}

export async function query({ admin }, sql) {
  const headers = { "content-type": "application/json", accept: "application/json" };
  const response = await fetch(`${admin}/query`, { method: "POST", headers, body: JSON.stringify({ query: sql }) });
  return (await response.json()).rows;
}

const runs = "SELECT id FROM sys_invocation WHERE target_service_name = 'TroupeRun' AND status <> 'completed'";

export const solo = (agent, more) => ({ ensembles: { s: { agent, ...more } } });
export const asleep = (server) => until("no run is under way", async () => (await query(server, runs)).length === 0);

export const cautious = (log = []) =>
  scriptedBackend(async ({ turn }) => {
    await turn.record("think", async () => log.push("think"));
    return String((await turn.approve({ callId: "c", tool: "pay", input: null, needs: "approval" })).approve);
  });
