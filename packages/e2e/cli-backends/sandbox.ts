import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { createTroupe, spawnProcess } from "troupe";
import { onTestFinished } from "vitest";
import { modelServer } from "./model-server.ts";
import { saveFixture } from "./save-fixture.ts";

const installed = (name) => fileURLToPath(new URL(`../node_modules/.bin/${name}`, import.meta.url));

export const key = "dummy-key-for-tests";

const codexConfig = (url) => `
model = "mock-model"
model_provider = "mock"
approval_policy = "never"
check_for_update_on_startup = false
analytics.enabled = false
feedback.enabled = false

[features]
plugins = false
remote_plugin = false
apps = false
daemon_auto_start = false
daemon_updates = false

[model_providers.mock]
name = "mock"
base_url = "${url}/v1"
env_key = "MOCK_API_KEY"
wire_api = "responses"
`;

/**
 * A home, a model server and an environment made from nothing, in which only this folder's CLIs can be found.
 * With `modelUrl`, the CLIs call that address and not the model server.
 */
export async function sandbox({ modelUrl = undefined } = {}) {
  const server = await modelServer();
  const home = realpathSync(mkdtempSync(join(tmpdir(), "troupe-e2e-")));
  onTestFinished(() => rmSync(home, { recursive: true, force: true, maxRetries: 5 }));
  const folder = (name) => mkdirSync(join(home, name));
  const [cwd, TMPDIR, CLAUDE_CONFIG_DIR, CODEX_HOME] = ["work", "tmp", "claude", "codex"].map(
    (name) => folder(name) ?? join(home, name),
  );
  writeFileSync(join(CODEX_HOME, "config.toml"), codexConfig(modelUrl ?? server.url));
  const env = {
    ...{ HOME: home, TMPDIR, CLAUDE_CONFIG_DIR, CODEX_HOME },
    PATH: `${dirname(process.execPath)}:/usr/bin:/bin`,
    CLAUDE_CLI: installed("claude"),
    CODEX_CLI: installed("codex"),
    ANTHROPIC_BASE_URL: modelUrl ?? server.url,
    CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: "1",
    DISABLE_AUTOUPDATER: "1",
    DISABLE_TELEMETRY: "1",
    MOCK_API_KEY: key,
  };

  const runs = [];
  const spawn = async (request) => {
    const run = { args: request.args, stdout: [], stderr: [] };
    runs.push(run);
    const keep = (chunks, pass) => (chunk) => chunks.push(chunk) && pass(chunk);
    const tapped = { onStdout: keep(run.stdout, request.onStdout), onStderr: keep(run.stderr, request.onStderr) };
    run.exit = await spawnProcess({ ...request, ...tapped });
    return run.exit;
  };

  const member = (backend, options = {}) => ({
    ...{ backend, cwd, spawn },
    ...(backend === "claude" ? { env: { ANTHROPIC_API_KEY: key } } : { modelProvider: "mock" }),
    maxRetries: 0,
    ...options,
  });

  const troupeOf = async (ensembles, config = {}) => {
    const troupe = await createTroupe({ ensembles, ...config }, { env });
    onTestFinished(() => troupe.close());
    return troupe;
  };

  return {
    ...{ server, home, cwd, env, runs, member, troupeOf },
    /** A troupe whose ensemble "cli" is this one member. */
    solo: (backend, options?) => troupeOf({ cli: { agent: member(backend, options) } }),
    /** With RECORD_FIXTURES=1, keeps what the CLI printed for the translators' own tests. */
    keepAs: (name) => process.env.RECORD_FIXTURES && saveFixture(name, runs, { home, url: server.url }),
  };
}

export async function eventsOf(stream) {
  const events = [];
  for await (const event of stream) events.push(event);
  return events;
}

/** The machine's live processes. */
function processes() {
  const rows = execFileSync("ps", ["-A", "-ww", "-o", "pid=,ppid=,stat=,args="], { encoding: "utf8" }).trim();
  return rows
    .split("\n")
    .map((row) => /(\d+)\s+(\d+)\s+(\S+)\s*(.*)/.exec(row))
    .filter((match) => match && !match[3].startsWith("Z") && !match[4].startsWith("ps -A"))
    .map(([, pid, parent, , command]) => ({ pid: Number(pid), parent: Number(parent), command }));
}

export function descendantsOf(pid, all = processes()) {
  return all.filter(({ parent }) => parent === pid).flatMap((child) => [child, ...descendantsOf(child.pid, all)]);
}

export const stillRunning = (watched) => processes().filter(({ pid }) => watched.some((entry) => entry.pid === pid));
