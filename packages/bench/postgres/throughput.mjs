import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { inFreshProcess, round } from "../measure.mjs";

export const CALLERS = 100;
export const TROUPE = "./troupe-contender.mjs";
export const LANGGRAPH = "./langgraph/contender.mjs";

const script = join(import.meta.dirname, "callers.mjs");

/** Stores the conversations numbered from `from` up to `to`, each with one request. */
export const fill = (contender, url, from, to) =>
  inFreshProcess(script, JSON.stringify({ contender, url, callers: 500, fill: { from, to } }));

/** Measures `processes` fresh processes that share the callers. The options are those of callers.mjs. */
export async function throughput({ processes = 1, ...options }) {
  const argument = JSON.stringify({ ...options, callers: CALLERS / processes });
  const children = Array.from({ length: processes }, () => fork(script, [argument]));
  const ends = children.map(async (child) => {
    const [code, signal] = await once(child, "close");
    if (code !== 0) throw new Error(`${options.contender} ended with ${signal ?? code}`);
  });
  const nextMessages = () =>
    Promise.all(children.map(async (child, at) => (await Promise.race([once(child, "message"), ends[at]]))[0]));
  try {
    await nextMessages();
    for (const child of children) child.send("start");
    const runs = await nextMessages();
    await Promise.all(ends);
    const times = runs.flatMap((run) => run.times).sort((a, b) => a - b);
    const cpu = runs.reduce((sum, run) => sum + run.cpu, 0);
    return {
      "a second": round(times.length / Math.max(...runs.map(({ wall }) => wall))),
      "median ms": round(times[times.length >> 1]),
      "p99 ms": round(times[Math.floor(times.length * 0.99)]),
      "Node CPU ms": round((cpu * 1000) / times.length, 2),
    };
  } finally {
    for (const child of children) child.kill("SIGKILL");
  }
}
