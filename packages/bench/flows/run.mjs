// The benchmarks of flows: `npm run bench:flows -- [steps] [recovery] [sleepers]`. Each checks every answer.
import { statSync } from "node:fs";
import { inFreshProcess, load, machine, round, target } from "../measure.mjs";
import { scratchStore } from "../store/scratch-store.mjs";

const run = (name, ...args) => inFreshProcess(new URL(`${name}.mjs`, import.meta.url), ...args);

async function steps() {
  const rows = {};
  for (const [where, callers, count] of [
    ["memory", 1, 500],
    ["memory", 100, 2000],
    ["memory", 100, 200],
    ["SQLite", 1, 20],
    ["SQLite", 100, 200],
  ]) {
    const { stage, ask, fresh, step } = await run("step-cost", where, callers, count);
    rows[`${where}, ${callers} at once, ${count} a round`] = {
      "stage µs": round(stage, 1),
      "ask µs": round(ask, 1),
      "fresh µs": round(fresh, 1),
      "step µs": round(step, 1),
      "ask ÷ stage": round(ask / stage, 2),
      "fresh ÷ stage": round(fresh / stage, 2),
      "step ÷ stage": round(step / stage, 2),
    };
  }
  console.table(rows);
  target(
    "an ask or a step costs at most twice a pipeline's stage",
    Object.values(rows).every((row) => Math.max(row["ask ÷ stage"], row["fresh ÷ stage"], row["step ÷ stage"]) <= 2),
  );
}

async function recovery() {
  const cases = await run("recovery", 100, 1000, 10_000);
  // Differences leave out what opening a store costs.
  const slopes = cases.slice(1).map(({ size, cpu }, at) => ((cpu - cases[at].cpu) / (size - cases[at].size)) * 1e6);
  const rowOf = ({ size, cpu }, at) => [
    `${size} calls`,
    { "recovery, CPU ms": round(cpu * 1000, 1), ...(at > 0 && { "µs for each further call": round(slopes[at - 1]) }) },
  ];
  console.table(Object.fromEntries(cases.map(rowOf)));
  target("recovery is linear: a call past 1,000 costs at most 1.5 times one below", slopes[1] <= 1.5 * slopes[0]);
}

async function sleepers() {
  const rows = {};
  for (const place of ["shared", "named", "ephemeral"]) {
    const store = scratchStore();
    for (const phase of ["start", "restart", "wake"]) {
      const { megabytes, cpu } = await run("sleepers", phase, store, place, 100_000);
      const fileMegabytes = round(statSync(store).size / 1e6);
      rows[`${place}, ${phase}`] = { "peak MB": round(megabytes), "CPU s": round(cpu, 1), "file MB": fileMegabytes };
    }
  }
  console.table(rows);
  target(
    "100,000 sleeping flows stay under 300 MB",
    Object.values(rows).every((row) => row["peak MB"] < 300),
  );
}

const benchmarks = { steps, recovery, sleepers };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(benchmarks);
const unknown = chosen.find((name) => !Object.hasOwn(benchmarks, name));
if (unknown) throw new Error(`There is no benchmark "${unknown}". There are: ${Object.keys(benchmarks).join(", ")}.`);
console.log(`${machine()}, load ${load()}\n`);
for (const name of chosen) await benchmarks[name]();
