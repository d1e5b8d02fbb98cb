import { spawn } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished, vi } from "vitest";

/** `npm test` builds it first. */
export const cli = fileURLToPath(new URL("../../../dist/cli.js", import.meta.url));
if (!existsSync(cli)) throw new Error("The command is not built. Run npm test, or npm run build first.");

export const stage = fileURLToPath(new URL("stage.config.mjs", import.meta.url));

/** A folder that lasts for one test. */
export function folderWith(files = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "troupe-cli-")));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Starts the built command, in an environment that holds only what the test gives. */
export function launch(args, { cwd = folderWith(), env = {}, stdout = "pipe" } = {}) {
  const child = spawn(process.execPath, [cli, ...args], {
    cwd,
    env: { HOME: cwd, ...env },
    stdio: ["pipe", stdout, "pipe"],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const seen = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name]?.setEncoding("utf8").on("data", (text) => {
      seen[name] += text;
    });
  }
  // The command may leave without reading it all.
  child.stdin.on("error", () => {});
  const ended = new Promise((resolve) => child.on("close", (code) => resolve({ code, ...seen })));
  return { child, seen, ended };
}

export function troupe(args, { input = "", ...options } = {}) {
  const { child, ended } = launch(args, options);
  child.stdin.end(input);
  return ended;
}

export const patiently = { timeout: 45_000, interval: 20 };

export const jsonLines = (text) => text.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));

/** Starts `troupe serve` on a free port, and gives its URL too. */
export async function serving(args, options) {
  const server = launch(["serve", "--port", "0", ...args], options);
  await vi.waitUntil(() => server.seen.stdout.endsWith("\n") || server.child.exitCode !== null, patiently);
  if (server.child.exitCode !== null) throw new Error(server.seen.stderr);
  return { ...server, url: server.seen.stdout.trim() };
}
