import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { scenario } from "../../core/test/simulation/scenario.ts";
import { play } from "../test/crashes/play.ts";
import { scratchFolder } from "../test/lives.ts";

const numRuns = Number(process.env.SIMULATION_RUNS ?? 40);
const seed = Number(process.env.SIMULATION_SEED ?? 1);

const ending = fc.record({ how: fc.constantFrom("crash", "crash", "close"), afterTicks: fc.nat(4) });

const fate = {
  /** By action. Several in a row end a process while it recovers. */
  endings: fc.dictionary(fc.nat(23).map(String), fc.array(ending, { minLength: 1, maxLength: 3 }), { maxKeys: 4 }),
  maxConversations: fc.constantFrom(1, 5000),
};
const dice = fc.array(fc.nat(99), { minLength: 41, maxLength: 97 });

test.for([
  ["SQLite", fate],
  ["a store that delays, fails and loses leases", { ...fate, dice }],
])(
  `on %s, nothing is lost, done twice or left in the file in ${numRuns} random runs with crashes`,
  {
    timeout: 60_000 + numRuns * 3000,
  },
  async ([, chances]) => {
    const folder = scratchFolder();
    const keepsItsPromises = fc.asyncProperty(scenario, fc.record(chances), async (given, ends) => {
      const own = mkdtempSync(join(folder, "run-"));
      const breaches = await play(given, ends, own);
      expect(breaches, breaches.join("\n")).toEqual([]);
      rmSync(own, { recursive: true });
    });
    await fc.assert(keepsItsPromises, {
      numRuns,
      seed,
      includeErrorInReport: true,
      endOnFailure: !process.env.SIMULATION_SHRINK,
    });
  },
);
