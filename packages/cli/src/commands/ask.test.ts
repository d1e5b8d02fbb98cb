import { existsSync, openSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { LLMock } from "@copilotkit/aimock";
import { parseReply } from "troupe";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { folderWith, launch, patiently, stage, troupe } from "../../test/command.ts";
import { hasTerminal, keys, openTerminal } from "../../test/terminal.ts";

const ask = (args, options) => troupe(["--config", stage, "ask", ...args], options);

test("with no config, prints echo's answer on stdout and the footer on stderr", async () => {
  expect(await troupe(["ask", "echo", "it's", '"me"'])).toEqual({
    code: 0,
    stdout: `echo: it's "me"\n`,
    stderr: expect.stringMatching(/^0 tokens in, 0 out · \$0 · [\d.]+ m?s\n$/),
  });
});

test("reads the prompt from standard input, however it was saved", async () => {
  const input = Buffer.from("\ufeffcafé\r\nsecond\r\n", "utf16le");
  expect(await troupe(["ask", "echo", "-q"], { input })).toEqual({
    code: 0,
    stdout: "echo: café\nsecond\n",
    stderr: "",
  });
});

test("reports the members' progress, and prints the composed reply whole", async () => {
  const { stdout, stderr } = await ask(["nested", "go"]);
  expect(stdout).toMatch(/^CONSENSUS: yes .*ann one, ann two\..*bob one, bob two\.\n$/s);
  expect(stderr).toMatch(/draft: done.*review\/ann: done.*3 turns/s);
});

test("shows tokens and cost, and says when an answer was cut off", async () => {
  const { stderr } = await ask(["priced", "go"]);
  expect(stderr).toMatch(/cut off at the token limit\.\n1,200 tokens in \(200 cached\), 30 out · \$0\.0015 · /);
});

test("strips escapes from an answer, and --json keeps them spelt out", async () => {
  expect((await ask(["hostile", "go"])).stdout).toBe("abcde\n");
  const { stdout } = await ask(["hostile", "go", "--json"]);
  expect(stdout).not.toMatch(/[^\P{Cc}\n]/u);
  expect(parseReply(stdout).text).toBe("a\x1b[2Jb\x1b]0;owned\x07c\rd\x9b31me\b");
});

test("reaches a switchboard's agent, by option or by address", async () => {
  expect((await ask(["desk", "hi", "--agent", "sales"])).stdout).toBe("from sales\n");
  expect((await ask(["desk/billing", "hi"])).stdout).toBe("from billing\n");
});

test("asks in an ephemeral conversation unless one is named", async () => {
  expect((await ask(["where", "hi", "--conversation", "trip"])).stdout).toBe("echo: trip\n");
  expect((await ask(["where", "hi"])).stdout).toMatch(/^echo: (?!default\n)/);
});

test.each([
  [["broken", "go"], 1, "error (provider_error, from broken): It broke.\n"],
  [["ehco", "go"], 2, expect.stringMatching(/^error: There is no ensemble "ehco". There are: .*echo.*\n$/)],
  [["echo"], 2, expect.stringContaining("The prompt is empty")],
  [["desk", "go"], 2, expect.stringContaining("Its agents are: billing, sales")],
  [["echo", "go", "--jsno"], 2, expect.stringContaining("Did you mean --json?")],
  [["echo", "explain", "grep", "-v"], 2, expect.stringContaining("unknown option '-v'")],
  [["echo", "go", "--attach", "absent.png"], 2, expect.stringContaining("Cannot attach absent.png")],
])("ask %j exits with %i", async (args, code, stderr) => {
  expect(await ask(args)).toEqual({ code, stdout: "", stderr });
});

test("attaches files by what they hold, and refuses what no model reads", async () => {
  const png = Buffer.from("89504e470d0a1a0a0000", "hex");
  const cwd = folderWith({
    "a.jpg": png,
    b: "%PDF-1.4",
    "c.md": "# Notes",
    "d.zip": Buffer.from("504b0304140000000800c7a1", "hex"),
  });
  const attach = ["a.jpg", "b", "c.md", "http://127.0.0.1/e.png"].flatMap((file) => ["--attach", file]);
  expect(JSON.parse((await ask(["mirror", "look", ...attach], { cwd })).stdout)).toEqual([
    { type: "text", text: "look" },
    { type: "image", data: png.toString("base64"), mediaType: "image/png", filename: "a.jpg" },
    { type: "file", data: btoa("%PDF-1.4"), mediaType: "application/pdf", filename: "b" },
    { type: "text", text: "File c.md:\n# Notes" },
    { type: "image", url: "http://127.0.0.1/e.png" },
  ]);
  expect(await ask(["mirror", "look", "--attach", "d.zip"], { cwd })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("not PNG, JPEG, GIF, WebP, PDF or text"),
  });
});

test("denies a tool call that needs approval, and says so even when quiet", async () => {
  expect(await ask(["careful", "/data", "--quiet"])).toEqual({
    code: 0,
    stdout: expect.stringContaining('"approve":false'),
    stderr: expect.stringMatching(/^Denied actor's call of remove {"path":"\/data"}: it needs a person/),
  });
});

test("takes schemas from the project's own copy of zod", async () => {
  const zod = createRequire(import.meta.url).resolve("zod");
  const config = `import { defineBackend } from "troupe";
    import { z } from ${JSON.stringify(zod)};
    const options = z.object({ year: z.int() });
    const backend = defineBackend({ name: "own", options, async run(turn) {
      turn.emit({ type: "result", text: JSON.stringify(turn.options) });
    } });
    export default { ensembles: { own: { agent: { backend, year: "1999", output: options } } } };`;
  const { stdout } = await troupe(["ask", "own", "go", "--json"], { cwd: folderWith({ "troupe.config.ts": config }) });
  expect(parseReply(stdout).parsed).toEqual({ year: 1999 });
});

describe("ending", () => {
  test("writes all of a large answer", async () => {
    expect((await ask(["large", "go"])).stdout).toHaveLength(4_400_000);
  });

  test("is silent when the reader leaves", async () => {
    const { child, ended } = launch(["-c", stage, "ask", "large", "go", "-q"]);
    child.stdout.destroy();
    expect(await ended).toMatchObject({ code: 0, stderr: "" });
  });

  test.skipIf(!existsSync("/dev/full"))("fails when the answer cannot be written", async () => {
    expect(await troupe(["ask", "echo", "hi"], { stdout: openSync("/dev/full", "w") })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("The output cannot be written"),
    });
  });

  test.each([
    ["SIGINT", 130],
    ["SIGTERM", 143],
    ["SIGHUP", 129],
  ])("on %s, leaves no child behind", async (signal, code) => {
    const cwd = folderWith();
    const { child, ended } = launch(["-c", stage, "ask", "parent", "go"], { cwd });
    const pid = await vi.waitUntil(() => {
      const file = join(cwd, "child.pid");
      return existsSync(file) && Number(readFileSync(file, "utf8"));
    }, patiently);
    child.kill(signal);
    expect(await ended).toEqual({ code, stdout: "", stderr: "" });
    expect(() => process.kill(pid, 0)).toThrow("ESRCH");
  });

  test("does not pass for a success when what it waits for can never come", async () => {
    const cwd = folderWith({ "troupe.config.mjs": "await new Promise(() => {}); export default {};" });
    expect(await troupe(["ask", "echo", "go"], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("can no longer come"),
    });
  });

  test("reports an error that a config's own code let loose, without a stack", async () => {
    const config = `export default { ensembles: { loose: { agent: { backend: "echo", transform: () =>
      new Promise(() => setTimeout(() => { throw new Error("loose") })) } } } }`;
    expect(await troupe(["ask", "loose", "go"], { cwd: folderWith({ "troupe.config.mjs": config }) })).toEqual({
      code: 1,
      stdout: "",
      stderr: "error: An error that nothing caught: loose\n",
    });
  });
});

describe.skipIf(!hasTerminal)("at a terminal", () => {
  test("asks for approval, and shows the answer once", async () => {
    const terminal = openTerminal(["-c", stage, "ask", "careful", "/data"]);
    await terminal.sees(/Allow\? .*$/);
    terminal.type("y\r");
    expect(await terminal.ended).toBe(0);
    expect(terminal.screen().match(/decision .*/g)).toEqual(['decision {"approve":true}']);
  });

  test("runs a model's tool over HTTP once it is approved", async () => {
    const mock = new LLMock({ port: 0, host: "127.0.0.1" });
    mock.addFixture({ match: { toolCallId: "call_1" }, response: { content: "All tidy now." } });
    mock.addFixture({ match: {}, response: { toolCalls: [{ id: "call_1", name: "sweep", arguments: "{}" }] } });
    await mock.start();
    onTestFinished(() => mock.stop());
    const config = `import { defineTool } from "troupe";
      const input = { type: "object", properties: {} };
      const sweep = defineTool({ name: "sweep", description: "Sweeps.", input, needsApproval: true, run: () => "swept" });
      const agent = { name: "maid", model: "gpt-5-mini", baseUrl: "${mock.url}/v1", apiKey: "none", tools: [sweep] };
      export default { ensembles: { house: { agent } } };`;
    const terminal = openTerminal(["ask", "house", "tidy up"], { cwd: folderWith({ "troupe.config.ts": config }) });
    await terminal.sees(/→ sweep {}\nmaid wants to call sweep {}\nAllow\? .*$/);
    terminal.type("y\r");
    expect(await terminal.ended).toBe(0);
    expect(terminal.screen()).toMatch(
      / y\n● maid\n {2}← swept\nAll tidy now\.\n\d+ tokens in, \d+ out · \$0[.\d]* · .*s$/,
    );
  });

  test("Ctrl-C at the question ends the command", async () => {
    const terminal = openTerminal(["-c", stage, "ask", "careful", "/data"]);
    await terminal.sees(/Allow\? .*$/);
    terminal.type(keys.ctrlC);
    expect(await terminal.ended).toBe(130);
    expect(terminal.screen()).not.toContain("decision");
  });
});
