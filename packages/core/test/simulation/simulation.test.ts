import fc from "fast-check";
import { expect, test } from "vitest";
import { scenario } from "./scenario.ts";
import { simulate } from "./simulate.ts";

const numRuns = Number(process.env.SIMULATION_RUNS ?? 400);
const seed = Number(process.env.SIMULATION_SEED ?? 1);

test(`nothing is lost, mixed up or left behind in ${numRuns} random runs`, {
  timeout: 60_000 + numRuns * 500,
}, async () => {
  const keepsItsPromises = fc.asyncProperty(scenario, async (given) => {
    const breaches = await simulate(given);
    expect(breaches, breaches.join("\n")).toEqual([]);
  });
  await fc.assert(keepsItsPromises, {
    numRuns,
    seed,
    includeErrorInReport: true,
    endOnFailure: !process.env.SIMULATION_SHRINK,
  });
});
