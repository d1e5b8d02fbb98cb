import { troupeConformance } from "troupe/testing";
import { expect, test } from "vitest";
import { cluster } from "./cluster.ts";

const cases = troupeConformance(async (config) => (await cluster(config, { allowStart: true })).troupe);

for (const { name, run } of cases) {
  // A function cannot be sent to a worker.
  if (name === "start takes inline functions")
    test("start refuses inline functions", () => expect(run()).rejects.toThrow("belong in the workers' config"));
  else test(name, () => expect(run()).resolves.toBeUndefined());
}
