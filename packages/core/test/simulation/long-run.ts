// One process's share of `npm run simulate`.
import assert from "node:assert/strict";
import fc from "fast-check";
import { scenario } from "./scenario.ts";
import { simulate } from "./simulate.ts";

const [numRuns, seed] = process.argv.slice(2).map(Number);
// Most requests fail on purpose, and their stacks would be much of the cost.
Error.stackTraceLimit = 0;

let done = 0;
const keepsItsPromises = fc.asyncProperty(scenario, async (given) => {
  assert.deepEqual(await simulate(given), []);
  if (++done % 5000 === 0) console.log(`seed ${seed}: ${done} of ${numRuns}`);
});
await fc.assert(keepsItsPromises, { numRuns, seed, includeErrorInReport: true, endOnFailure: true });
console.log(`seed ${seed}: all ${numRuns} cases hold`);
