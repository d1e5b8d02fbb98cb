// One figure of one contender, from a fresh process of the field's Node. Times are in milliseconds.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { root } from "./field.mjs";

async function node({ field, scratch }, args, cwd = scratch) {
  // Built from nothing: no key, proxy or tracing variable of the caller's reaches a contender.
  const env = { HOME: scratch, NODE_ENV: "production", MASTRA_TELEMETRY_DISABLED: "1" };
  const startedAt = performance.now();
  const running = promisify(execFile)(field.node, args, { cwd, env, timeout: 180_000 });
  running.child.stdin.end();
  const { stdout, stderr } = await running;
  return { stdout, stderr, wall: performance.now() - startedAt };
}

const evaluate = (source) => ["--input-type=module", "--eval", source];

/** Bare Node runs just before, so that both meet the same load. */
async function overBareNode(setting, args, cwd) {
  const bare = await node(setting, ["--eval", "0"]);
  const { wall, stdout } = await node(setting, args, cwd);
  return { value: wall - bare.wall, stdout };
}

const workArgs = ({ server }, { id }, work) => [join(import.meta.dirname, "work.mjs"), id, work, "--server", server];

export async function cpuPerTurn(setting, contender, work) {
  const warmUp = ["--warm-up", String(setting.warmUpSeconds)];
  const { stdout, stderr } = await node(setting, [...workArgs(setting, contender, work), ...warmUp]);
  // A warning may mean that the contender is misused, and printing it is work that the others do not have.
  process.stderr.write(stderr);
  return JSON.parse(stdout);
}

export const firstAnswer = (setting, contender) => overBareNode(setting, workArgs(setting, contender, "first"));

export function importTime(setting, { entries, isPeer }) {
  const source = entries.map((entry) => `import "${entry}";`).join("");
  return overBareNode(setting, evaluate(source), isPeer ? setting.field.folder : root);
}

export async function commandTime(setting, { flags }) {
  const sample = await overBareNode(setting, [join(root, "dist/cli.js"), "ask", "echo", "hi", ...flags]);
  assert.equal(sample.stdout, "echo: hi\n");
  return sample;
}
