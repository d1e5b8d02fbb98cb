// Runs the built package under Bun: the library, `troupe ask` and `troupe serve`. `npm run check:bun` starts it.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { startServers } from "./servers.mjs";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
// Install scripts are off, so the binary is still in its platform's package.
const platform = `${process.platform}-${process.arch === "arm64" ? "aarch64" : process.arch}`;
const binary = path(`node_modules/@oven/bun-${platform}/bin/bun`);
const cli = path("../../dist/cli.js");
const scratch = mkdtempSync(join(tmpdir(), "troupe-bun-"));
const { provider, proxy, seen } = await startServers();

/** Runs Bun with none of this process's variables. It rejects unless Bun exits by itself, with code 0. */
function bun(args, variables = {}) {
  const env = { HOME: scratch, DO_NOT_TRACK: "1", ...variables };
  const options = { cwd: scratch, env, timeout: 120_000, killSignal: "SIGKILL" };
  const running = promisify(execFile)(binary, ["--no-install", ...args], options);
  running.child.stdin.end();
  return running;
}

async function checkLibrary() {
  const stdioServer = path("../../packages/backends/test/modern-mcp-server.mjs");
  const args = [path("program.mjs"), path("../../dist/index.js"), provider.url, proxy.url, stdioServer];
  const { stdout } = await bun(args, { HTTP_PROXY: proxy.url, BUN_CONFIG_HTTP_IDLE_TIMEOUT: "1" });
  assert.equal(stdout, "done\n");
  assert.ok(seen.includes("DELETE /mcp"), "close did not end the MCP session.");
  assert.ok(!seen.includes("POST /elsewhere"), "A redirect was followed.");
}

async function checkCommand() {
  const agent = { backend: "openai", api: "chat", model: "small", baseUrl: `${provider.url}/v1` };
  writeFileSync(join(scratch, "troupe.yaml"), JSON.stringify({ ensembles: { plain: { agent } } }));
  assert.equal((await bun([cli, "ask", "plain", "hi", "--quiet"])).stdout, "Hello, Bun.\n");

  const serving = bun([cli, "serve", "--port", "0", "--quiet"]);
  const askServer = async () => {
    try {
      const { value: url } = await createInterface(serving.child.stdout)[Symbol.asyncIterator]().next();
      assert.match(url, /^http:\/\/127\.0\.0\.1:\d+$/);
      assert.equal((await bun([cli, "ask", "plain", "hi", "--quiet", "--url", url])).stdout, "Hello, Bun.\n");
    } finally {
      serving.child.kill("SIGTERM");
    }
  };
  await Promise.all([serving, askServer()]);
}

try {
  await checkLibrary();
  await checkCommand();
  console.log(`Bun check: the library and the command work on Bun ${(await bun(["--version"])).stdout.trim()}`);
} finally {
  provider.close();
  proxy.close();
  rmSync(scratch, { recursive: true, force: true });
}
