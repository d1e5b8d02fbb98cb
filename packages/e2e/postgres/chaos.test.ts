import { expect, test } from "vitest";
import { runChaos } from "./chaos/run.mjs";

const count = Number(process.env.CHAOS_FAULTS ?? 20);
const seed = process.env.CHAOS_SEED ?? "1";

test.for([
  { route: "directly", pooled: false, faults: count },
  { route: "through PgBouncer", pooled: true, faults: Math.ceil(count / 2) },
])(
  "three replicas that connect $route go through $faults faults, and lose and repeat nothing",
  { timeout: 600_000 + count * 30_000 },
  async ({ pooled, faults }) => {
    const { violations, figures } = await runChaos({ seed, pooled }, (causes) => causes.run(faults));
    console.log(`CHAOS_SEED=${seed}`, figures);
    expect(violations).toEqual({});
    expect(figures.interruptedSteps).toBeGreaterThan(0);
    expect(figures.givenUp).toBeLessThan(figures.requests / 100);
  },
);
