// `npm run bench:cluster`: echo requests through Restate's server and one worker, each a process on this machine.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { connectRestate } from "../../../dist/restate.js";
import { Parts, until } from "../../e2e/cluster/parts.mjs";
import { inParallel, load, machine, timed } from "../measure.mjs";

/** Linux counts a process's user and system time in hundredths of a second. */
function cpuMsOf({ pid }) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) * 10;
}

const parts = new Parts();
try {
  const server = await parts.restate({ partitions: 4 });
  const worker = parts.spawn(process.execPath, [join(import.meta.dirname, "worker.mjs"), server.admin]);
  await until("the worker is registered", () => worker.stdout.includes("ready"));
  await until("the ingress knows it", async () => (await connectRestate(server.ingress)).close().then(() => true));
  const troupe = await connectRestate(server.ingress);

  async function measure(name, callers, count, optionsFor) {
    const times = [];
    const before = [server.process, worker].map(cpuMsOf);
    const { wall } = await timed(() =>
      inParallel(count, callers, async (number) => {
        const startedAt = performance.now();
        assert.equal((await troupe.ask(name, `${number}`, optionsFor(number))).text, `echo: ${number}`);
        times.push(performance.now() - startedAt);
      }),
    );
    const [serverMs, workerMs] = [server.process, worker].map((part, index) => (cpuMsOf(part) - before[index]) / count);
    const percentile = (share) => Math.round(times.sort((a, b) => a - b)[Math.floor(count * share)]);
    return {
      "a second": Math.round(count / wall),
      "median ms": percentile(0.5),
      "p95 ms": percentile(0.95),
      "server CPU ms": Number(serverMs.toFixed(1)),
      "worker CPU ms": Number(workerMs.toFixed(1)),
      load: Number(load()),
    };
  }

  const throwaway = () => ({ ephemeral: true });
  await measure("echo", 8, 150, throwaway);
  console.log(machine());
  console.table({
    "one key, 1 caller": await measure("echo", 1, 100, () => ({})),
    "one key (a pool), 32 callers": await measure("pool", 32, 600, () => ({})),
    "a new key each, 1 caller": await measure("echo", 1, 100, throwaway),
    "a new key each, 32 callers": await measure("echo", 32, 600, throwaway),
  });
  await troupe.close();
} finally {
  await parts.end();
}
