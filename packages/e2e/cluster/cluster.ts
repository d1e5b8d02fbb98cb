import { connectRestate, startWorker } from "troupe/restate";
import { onTestFinished } from "vitest";
import { Parts, until } from "./parts.mjs";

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
export async function cluster(config, options = {}) {
  const server = await parts().restate();
  const start = async (given = config, port = 0) => {
    const worker = await startWorker(given, { port, env: {}, ingress: { url: server.ingress }, ...options });
    onTestFinished(() => worker.close());
    return worker;
  };
  const worker = await start();
  await worker.register(server.admin);
  const redeploy = (next) => worker.close().then(() => start(next, Number(new URL(worker.url).port)));
  return { server, worker, redeploy, troupe: await connect(server) };
}

/** How many runs Restate has under way. */
export async function runsOn({ admin }) {
  const query = "SELECT id FROM sys_invocation WHERE target_service_name = 'TroupeRun' AND status <> 'completed'";
  const headers = { "content-type": "application/json", accept: "application/json" };
  return (await (await fetch(`${admin}/query`, { method: "POST", headers, body: JSON.stringify({ query }) })).json())
    .rows.length;
}
