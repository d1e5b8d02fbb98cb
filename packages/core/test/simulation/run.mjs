// `npm run simulate -- CASES [FIRST_SEED]`: bundled to cost less than under the test runner, with a seed for each core.
import { fork } from "node:child_process";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { build } from "tsdown";

const [cases = 100_000, firstSeed = 1] = process.argv.slice(2).map(Number);
const outDir = "node_modules/.cache/troupe-simulation";
const source = (name) => `${process.cwd()}/packages/${name}/src/index.ts`;

await build({
  config: false,
  entry: ["packages/core/test/simulation/long-run.ts"],
  alias: { "troupe/testing": source("testing"), troupe: source("troupe") },
  deps: { alwaysBundle: [/^(@troupe|troupe)($|\/)/], onlyBundle: false },
  outDir,
  dts: false,
  logLevel: "error",
});

const cores = availableParallelism();
const shares = Array.from({ length: cores }, (_, core) =>
  once(
    fork(`${outDir}/long-run.mjs`, [Math.ceil(cases / cores), firstSeed + core].map(String), {
      execArgv: ["--max-semi-space-size=64"],
    }),
    "exit",
  ),
);
process.exitCode = (await Promise.all(shares)).some(([code]) => code !== 0) ? 1 : 0;
