import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { expect, onTestFinished, test, vi } from "vitest";
import { killed } from "../../test/batch.ts";
import { cli, folderWith, jsonLines, launch, patiently, serving, stage, troupe } from "../../test/command.ts";
import { hasTerminal, openTerminal } from "../../test/terminal.ts";

// Each test here runs a dozen processes.
vi.setConfig({ testTimeout: 240_000 });

async function staged(flags = [], { cwd = folderWith(), env = {} } = {}) {
  const server = await serving(["-c", stage, ...flags], { cwd, env });
  const client = { env: { ...env, TROUPE_URL: server.url } };
  return {
    ...server,
    cwd,
    client,
    run: (...args) => troupe(args, client),
    pipe: (input) => troupe([], { ...client, input }),
    cue: (file) => writeFileSync(join(cwd, file), ""),
  };
}

test("the commands drive a server, which logs JSON without prompts", async () => {
  const server = await staged(["--no-store"]);
  const { run, cue, cwd, url } = server;
  expect((await troupe(["--url", url, "ask", "desk/sales", "private words"])).stdout).toBe("from sales\n");
  expect((await run("list")).stdout).toMatch(/^echo +solo +Repeats\.$/m);
  expect(await run("list", "--json")).toEqual(await run("list", "--json", "-c", stage));

  const tell = async (...args) => (await run("tell", ...args)).stdout.trim();
  const [first, second] = [await tell("cued", "go", "--idempotency-key", "k"), await tell("cued", "never")];
  expect(await tell("cued", "go", "--idempotency-key", "k")).toBe(first);
  expect((await run("poll", "cued", first)).stdout).toBe("pending\n");
  expect((await run("status", "cued")).stdout).toContain("1 running, 1 queued");
  expect((await run("cancel", "cued", second)).stdout).toBe(`Cancelled ${second}.\n`);
  cue("go");
  expect(await run("drain", "cued")).toEqual({
    code: 1,
    stdout: "waiting ended by go\n",
    stderr: expect.stringContaining(`error (cancelled): cued ${second}`),
  });
  expect((await run("poll", "cued", first)).stdout).toBe("waiting ended by go\n");
  const failed = await run("poll", "cued", second, "--json");
  expect([failed.code, JSON.parse(failed.stdout).error.code]).toEqual([1, "cancelled"]);
  expect((await run("cancel", "cued", "nonsense")).code).toBe(2);
  expect((await run("history", "cued")).stdout).toContain("> go\nwaiting ended by go");

  const { code, stdout, stderr } = await killed(server, "SIGTERM");
  expect([code, stdout, existsSync(join(cwd, ".troupe"))]).toEqual([0, `${url}\n`, false]);
  expect(jsonLines(stderr)).toContainEqual(expect.objectContaining({ event: "http" }));
  expect(stderr).not.toContain("private words");
});

test("on SIGTERM an open ask gets its grace, and by default a tell outlives the server", async () => {
  const first = await staged(["--grace", "600"]);
  const asking = launch(["ask", "cued", "soon", "-q"], first.client);
  await vi.waitUntil(async () => (await first.run("status", "cued")).stdout.includes("1 running"), patiently);
  // A server that begins to stop closes its idle connections.
  const idle = connect(Number(new URL(first.url).port), "127.0.0.1");
  idle.write("GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n");
  await once(idle, "data");
  first.child.kill("SIGTERM");
  await once(idle, "close");
  first.cue("soon");
  expect(await asking.ended).toMatchObject({ code: 0, stdout: "waiting ended by soon\n" });
  expect((await first.ended).code).toBe(0);

  const second = await staged(["--grace", "0"], { cwd: first.cwd });
  await second.run("tell", "cued", "later");
  expect((await killed(second, "SIGTERM")).code).toBe(0);
  const third = await staged([], { cwd: first.cwd });
  third.cue("later");
  expect((await third.run("drain", "cued")).stdout).toBe("waiting ended by later\n");
  expect((await troupe(["-c", stage, "history", "cued"], { cwd: first.cwd })).stdout).toContain("> later");
});

test.skipIf(spawnSync("prlimit", ["--version"]).status !== 0)(
  "/readyz fails while the disk is full, and recovers with no request to show it (needs Linux's prlimit)",
  async () => {
    const { url, child } = await serving(["--quiet"]);
    const limitFiles = (bytes) => spawnSync("prlimit", [`--pid=${child.pid}`, `--fsize=${bytes}:`]);
    const readiness = async () => (await fetch(`${url}/readyz`)).status;
    const request = { method: "POST", headers: { "content-type": "application/json" }, body: '{"prompt":"hi"}' };
    limitFiles(1);
    expect([(await fetch(`${url}/v1/ensembles/echo/tell`, request)).status, await readiness()]).toEqual([500, 503]);
    limitFiles("unlimited");
    await vi.waitUntil(async () => (await readiness()) === 200, patiently);
  },
);

test("TROUPE_TOKEN guards a server, and start works only where it is allowed", async () => {
  const [closed, open] = await Promise.all([
    staged([], { env: { TROUPE_TOKEN: "s3cret" } }),
    staged(["--allow-start"]),
  ]);
  const script = "start x {agent: {backend: echo}}\nask x hi";
  expect((await closed.run("status")).code).toBe(0);
  expect(await troupe(["status", "--url", closed.url])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("auth"),
  });
  expect(await closed.pipe(script)).toMatchObject({ code: 1, stdout: "" });
  expect(await open.pipe(script)).toMatchObject({ code: 0, stdout: "echo: hi\n" });
});

test("a piped REPL denies its own tool calls, and leaves another's waiting", async () => {
  const { run, pipe, client } = await staged();
  await run("tell", "careful", "theirs");
  const waiting = launch([], client);
  waiting.child.stdin.end("tell careful#mine own-tell\nask careful own-ask\n");
  await vi.waitUntil(
    () => /waits for someone to decide on remove {"path":"theirs"}/.test(waiting.seen.stderr),
    patiently,
  );
  await vi.waitUntil(() => waiting.seen.stderr.includes("own-tell"), patiently);
  await vi.waitUntil(async () => !(await pipe("approvals")).stdout.includes("own-tell"), patiently);
  expect((await pipe("approvals\napprove 1")).code).toBe(0);
  const { stderr } = await waiting.ended;
  expect(stderr.match(/(?<=^Denied .*"path":")[\w-]+/gm)).toEqual(["own-tell", "own-ask"]);
  expect((await run("drain", "careful#default")).stdout).toBe('decision {"approve":true}\n');
});

test.skipIf(!hasTerminal)("the REPL outlives its server", async () => {
  const server = await staged();
  const terminal = openTerminal([], server.client);
  await terminal.sees(`Troupe at ${server.url}`);
  terminal.type("ask echo hi\r");
  await terminal.sees(/echo: hi\n.*\ntroupe>$/);
  await killed(server);
  terminal.type("ask echo again\r");
  await terminal.sees(/error \(connection\).*\ntroupe>$/);
  terminal.type("exit\r");
  expect(await terminal.ended).toBe(0);
});

test.each([
  [["tell", "echo", "hi"], "troupe serve"],
  [["status", "--url", "localhost:4747"], "http://127.0.0.1:4747"],
  [["--url", "http://127.0.0.1:1", "check"], "check takes no --url"],
  [["--no-store", "repl", "--url", "http://127.0.0.1:1"], "cannot go with"],
  [["serve", "--port", "http"], "from 0 to 65535"],
  [["serve", "--host", "0.0.0.0", "--port", "0"], "TROUPE_TOKEN"],
])("%j is bad usage", async (args, message) => {
  expect(await troupe(args)).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
});

const noisy = {
  "troupe.config.mjs": `console.log("loading");
    const transform = (text) => (process.stdout.write("working"), text.toUpperCase());
    export default { ensembles: { shout: { description: "Shouts.", agent: { backend: "echo", transform } } } };`,
};

test("mcp serves the official client, whatever the config prints", async () => {
  const cwd = folderWith(noisy);
  const client = new Client({ name: "test", version: "1" });
  const errors = [];
  client.onerror = (error) => errors.push(error);
  onTestFinished(() => client.close());
  const command = { command: process.execPath, args: [cli, "mcp"], cwd, env: { HOME: cwd }, stderr: "ignore" };
  await client.connect(new StdioClientTransport(command));
  const { content } = await client.callTool({ name: "shout", arguments: { prompt: "hi" } });
  expect([content, errors]).toEqual([[{ type: "text", text: "HI" }], []]);
  expect(await troupe(["mcp"], { cwd })).toEqual({ code: 0, stdout: "", stderr: "loading\n" });
});
