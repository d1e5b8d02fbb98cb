// biome-ignore-all lint/suspicious/noTemplateCurlyInString: a config's variables

import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { connect } from "troupe/client";
import { expect, test } from "vitest";
import { cli, folderWith, jsonLines, serving, troupe } from "../../cli/test/command.ts";
import { eventually } from "./replicas.ts";
import { freePort } from "./servers.mjs";
import { sharedPostgres, withPort } from "./servers.ts";

const postgres = sharedPostgres();

const files = {
  "troupe.yaml": `
store: \${DATABASE_URL}
ensembles:
  echo: { agent: { backend: echo } }
  waits: { strategy: flow, run: { module: ./flow.mjs }, agents: [{ name: echo, backend: echo }] }`,
  "flow.mjs": 'export default (flow) => flow.waitForEvent("go");',
  "lines.txt": "a\nb\n",
  "cases.jsonl": '{"prompt": "a", "expected": "echo: a"}\n',
};

async function project(url) {
  const options = {
    cwd: folderWith(files),
    env: { DATABASE_URL: url ?? (await postgres().createDatabase()), TROUPE_DEBUG: "1" },
  };
  async function run(line, input = "") {
    const ended = await troupe(line.split(" "), { ...options, input });
    expect(ended.stdout + ended.stderr).not.toContain(postgres().password);
    return ended;
  }
  return { options, run };
}

test("the commands work beside a server on the same database, and leave other people's requests alone", async () => {
  const { options, run } = await project();
  const server = await serving([], options);
  const client = connect(server.url);
  const token = await client.tell("waits", "theirs");
  await eventually(async () => (await client.request("waits", token)).steps).toHaveLength(1);

  expect(await run("ask echo one --conversation c -q")).toMatchObject({ code: 0, stdout: "echo: one\n" });
  expect(await run("history echo#c")).toMatchObject({ code: 0, stdout: expect.stringContaining("echo: one") });
  expect(jsonLines((await run("batch echo lines.txt -q")).stdout).map(({ text }) => text)).toEqual([
    "echo: a",
    "echo: b",
  ]);
  expect((await run("eval echo cases.jsonl --min-accuracy 1")).code).toBe(0);
  const repl = await run("repl", "tell echo two\ndrain echo\nsend waits go mine\n");
  expect(repl).toMatchObject({
    stdout: expect.stringContaining("echo: two"),
    stderr: expect.stringContaining("a tell of yours"),
  });
  expect(repl.stderr).not.toMatch(/Resumed|next start/);
  expect(await run(`send waits ${token} go done`)).toMatchObject({ code: 0, stdout: expect.stringMatching(/done\n$/) });
  expect(await run("prune --older-than 0d")).toMatchObject({ code: 0, stdout: "Pruned 5 requests.\n" });

  const pages = ["/", "/health", "/metrics", "/v1/ensembles/echo"].map(async (path) =>
    (await fetch(server.url + path)).text(),
  );
  expect((await Promise.all(pages)).join()).not.toContain(postgres().password);
  server.child.kill("SIGTERM");
  expect(await server.ended).toMatchObject({ code: 0, stderr: expect.not.stringContaining(postgres().password) });
  const written = readdirSync(options.cwd, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  for (const { parentPath, name } of written) {
    expect(name).not.toMatch(/\.db$/);
    expect(readFileSync(join(parentPath, name), "latin1")).not.toContain(postgres().password);
  }
});

test("a command with no config neither runs nor disturbs the work of the replicas", async () => {
  const { options } = await project();
  const client = connect((await serving([], options)).url);
  const token = await client.tell("waits", "theirs");
  const store = ["--store", options.env.DATABASE_URL];
  expect((await troupe(["ask", "echo", "hi", "--conversation", "c", ...store])).code).toBe(0);
  expect(await troupe(["send", "waits", token, "go", "done", ...store])).toMatchObject({ code: 0 });
  expect((await client.wait("waits", token)).text).toBe("done");
});

test("without a database, check and list work, and the others say where they looked", async () => {
  const port = await freePort();
  const { run } = await project(withPort(postgres().url, port));
  for (const line of ["check", "list", "ask echo hi"]) expect((await run(line)).code).toBe(0);
  for (const line of ["serve --port 0", "history echo", "prune --older-than 1d", "repl"]) {
    const { code, stderr } = await run(line);
    expect([code, stderr]).toEqual([1, expect.stringContaining(`127.0.0.1:${port}`)]);
    expect(stderr).not.toContain("--url");
  }
});

test("without the package pg, a Postgres store gives the install command, and SQLite works", () => {
  const [root, cwd] = [join(cli, "../.."), folderWith()];
  for (const name of ["dist", "package.json"]) cpSync(join(root, name), join(cwd, name), { recursive: true });
  mkdirSync(join(cwd, "node_modules"));
  for (const name of readdirSync(join(root, "node_modules")).filter((name) => name !== "pg"))
    symlinkSync(join(root, "node_modules", name), join(cwd, "node_modules", name));
  const run = (...args) => spawnSync(process.execPath, ["dist/cli.js", ...args], { cwd, env: {}, encoding: "utf8" });
  const ask = ["ask", "echo", "hi", "--conversation", "c"];
  expect(run(...ask, "--store", "a.db").status).toBe(0);
  for (const args of [ask, ["history", "echo"], ["copy", "a.db"]])
    expect(run(...args, "--store", postgres().url)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("npm install pg"),
    });
});

test("an empty variable, and a URL in the wrong place, are errors of usage", async () => {
  const { url } = postgres();
  const empty = await project("");
  for (const line of ["check", "serve --port 0", "history echo"])
    expect(await empty.run(line)).toMatchObject({ code: 2, stderr: expect.stringContaining("DATABASE_URL is empty") });
  expect(readdirSync(empty.options.cwd).sort()).toEqual(Object.keys(files).sort());

  const { run } = await project(url);
  const misspelt = url.replace("postgres:", "postgress:");
  for (const line of [
    `serve --stor=${url}`,
    `serve ${url}`,
    `${url}`,
    `copy ${url}`,
    `serve --store ${misspelt}`,
    `prune --older-than ${url}`,
    "copy none.db",
    `check -c ${url}`,
    `history ${url}`,
  ])
    expect([line, (await run(line)).code]).toEqual([line, 2]);
});
