import { troupeConformance } from "troupe/testing";
import { expect, test } from "vitest";
import { cluster } from "./cluster.ts";

const cannotCrossAWire = ["start takes inline functions", "on reports telemetry"];

for (const { name, run } of troupeConformance(async (config) => (await cluster(config, { allowStart: true })).troupe)) {
  test.skipIf(cannotCrossAWire.includes(name))(name, () => expect(run()).resolves.toBeUndefined());
}
