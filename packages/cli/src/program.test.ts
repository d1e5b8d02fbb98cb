import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import manifest from "../../../package.json" with { type: "json" };
import { folderWith, troupe } from "../test/command.ts";

test("--version and --help succeed", async () => {
  expect(await troupe(["--version"])).toEqual({ code: 0, stdout: `${manifest.version}\n`, stderr: "" });
  expect(await troupe(["--help"])).toMatchObject({ code: 0, stdout: expect.stringMatching(/ask.*list.*check.*init/s) });
});

test.each([
  [["chek"], "Did you mean check?"],
  [["--confg", "x"], "Did you mean --config?"],
  [["--config"], "argument missing"],
  [["ask"], "missing required argument 'name'"],
  [["check"], "troupe init"],
  [["list", "--config", "absent.yaml"], "absent.yaml: there is no such file"],
])("%j is bad usage", async (args, message) => {
  expect(await troupe(args)).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
});

describe("check and list", () => {
  const config = `ensembles:
  local: { description: Offline., agent: { backend: echo } }
  remote: { agent: { model: gpt-5-mini } }`;

  test("a missing key makes an ensemble unavailable, and the config stays valid", async () => {
    const cwd = folderWith({ "config/troupe.yaml": config });
    expect(await troupe(["check"], { cwd })).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(
        /^config.troupe.yaml is valid: 2 ensembles, 1 unavail.*\n {2}remote: .*OPENAI_API_KEY/,
      ),
    });
    expect((await troupe(["list"], { cwd })).stdout).toMatch(/^local +solo +Offline\.\nremote +solo +unavailable: /);
    expect(JSON.parse((await troupe(["list", "--json"], { cwd })).stdout)[0]).toMatchObject({ name: "local" });
    expect(await troupe(["ask", "remote", "hi"], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("OPENAI_API_KEY"),
    });
  });

  test.each([[["check"]], [["ask", "a", "hi"]], [[]]])("%j gives a bad config's place, and no stack", async (args) => {
    const cwd = folderWith({ "troupe.yaml": "ensembles:\n  a:\n    agent: { backend: ehco }\n" });
    const { code, stderr } = await troupe(args, { cwd });
    expect(code).toBe(2);
    expect(stderr).toMatch(/troupe\.yaml:3:\d+: ensembles\.a\.agent\.backend: .*echo/);
    expect(stderr).not.toMatch(/^\s+at /m);
  });
});

describe("init", () => {
  test("writes a config that works offline, and whose template is valid", async () => {
    const cwd = folderWith();
    expect((await troupe(["init"], { cwd })).code).toBe(0);
    expect((await troupe(["ask", "review", "Ready?"], { cwd })).stdout).toMatch(/^CONSENSUS: approve/);
    const uncommented = readFileSync(join(cwd, "troupe.yaml"), "utf8").replace(/^ {2}# (?=assistant| )/gm, "  ");
    const checked = await troupe(["check"], { cwd: folderWith({ "troupe.yaml": uncommented }) });
    expect(checked.stdout).toContain("valid: 3 ensembles, 1 unavailable");
  });

  test.each(["troupe.yaml", "config/troupe.json"])("neither overwrites nor hides %s", async (file) => {
    const cwd = folderWith({ [file]: "mine" });
    expect(await troupe(["init"], { cwd })).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("already exists"),
    });
    expect(readFileSync(join(cwd, file), "utf8")).toBe("mine");
  });
});

describe(".env", () => {
  const config = `ensembles: { say: { agent: { backend: script, replies: ["\${A:-none} \${B:-none}"] } } }`;
  const say = (files, env) =>
    troupe(["ask", "say", "hi", "-q"], { cwd: folderWith({ "troupe.yaml": config, ...files }), env });

  test("never overrides the real environment", async () => {
    expect((await say({ ".env": "A=file\nB=file" }, { A: "real" })).stdout).toBe("real file\n");
  });

  test("reads UTF-16, CRLF, export, quotes and comments", async () => {
    const saved = Buffer.from("\ufeffexport A = \"é\r\n2\" # why\r\n  # B=no\r\nB='x#y'\r\n", "utf16le");
    expect(await say({ ".env": saved })).toEqual({ code: 0, stdout: "é\n2 x#y\n", stderr: "" });
  });

  test.each([
    ["A=k7#Qz9-long\nB=#k7Qz9", "k7#Qz9-long #k7Qz9"],
    ["A=a#b # why\r\nB= # unset", "a#b none"],
    ["A=it's#1\n##B=no\nB=a\"#b\t#why", "it's#1 a\"#b"],
    ["A=\"a #b\"#why\nB='c#d' #why", "a #b c#d"],
  ])("begins a comment only at a # after a space or a closing quote: %j", async (text, values) => {
    expect(await say({ ".env": text })).toEqual({ code: 0, stdout: `${values}\n`, stderr: "" });
  });

  test("names a line that it cannot read, without showing it", async () => {
    expect(await say({ ".env": "A=1\nsk-secret\nB=2" })).toEqual({
      code: 0,
      stdout: "1 2\n",
      stderr: "warning: .env:2 is not NAME=value, and was skipped.\n",
    });
  });

  test("may name the config, whose own .env comes second", async () => {
    const files = { ".env": "TROUPE_CONFIG=far/x.yaml\nA=here", "far/x.yaml": config, "far/.env": "A=far\nB=far" };
    expect((await say(files)).stdout).toBe("here far\n");
  });

  test("may be a Python environment", async () => {
    expect(await say({ ".env/pyvenv.cfg": "" })).toEqual({ code: 0, stdout: "none none\n", stderr: "" });
  });
});

test("models lists a configured provider's ids, filtered and free of escapes", async () => {
  const server = createServer((request, response) => {
    const data = ["qwen3", "llama\x1b[2J4", "llama3"].map((id) => ({ id }));
    response.writeHead(request.headers.authorization === "Bearer from-dotenv" ? 200 : 401);
    response.end(JSON.stringify({ data }));
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void server.close());
  const cwd = folderWith({
    "troupe.yaml": `providers: { lab: { baseUrl: "http://127.0.0.1:${server.address().port}/v1", apiKey: "\${KEY}" } }`,
    ".env": "KEY=from-dotenv",
  });

  const { stdout } = await troupe(["models", "lab", "llama"], { cwd });
  expect(stdout.trim().split("\n").sort()).toEqual(["llama3", "llama4"]);
  expect(await troupe(["models", "lab"], { cwd, env: { KEY: "wrong" } })).toMatchObject({ code: 1, stdout: "" });
  expect(await troupe(["models", "lba"], { cwd })).toMatchObject({ code: 2, stderr: expect.stringContaining("lab") });
});
