import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { folderWith, launch, patiently, stage, troupe } from "../../test/command.ts";

/** Tokens are random, so they read as TOKEN. */
async function run(lines, options) {
  const { code, stdout, stderr } = await troupe(["--config", stage], { input: lines.join("\n"), ...options });
  const masked = (text) => text.replace(/\b[\da-f]{10}-\d+/g, "TOKEN");
  return { code, lines: masked(stdout).split("\n").slice(0, -1), stderr: masked(stderr) };
}

test("runs line by line, with no prompts and no colours", async () => {
  const input = "ask echo hello there\ntell echo a\ndrain echo\n";
  const { code, stdout, stderr } = await troupe([], { input, env: { FORCE_COLOR: "1" } });
  expect(code).toBe(0);
  expect(stdout).toMatch(/^echo: hello there\n\S+\necho: a\n$/);
  expect(stderr).not.toContain("\x1b");
});

test("the rest of the line is the prompt, as typed", async () => {
  const prompts = [`it's "quoted"  twice --json # not a comment`, "C:\\temp\\", 'say """this"""'];
  const { lines } = await run([
    "# a comment",
    "",
    ...prompts.map((prompt) => `ask echo ${prompt}`),
    'ASK "two words" x',
  ]);
  expect(lines).toEqual([...prompts, "x"].map((prompt) => `echo: ${prompt}`));
});

test("joins lines after a backslash and inside a block, and reports one left open", async () => {
  const { code, lines, stderr } = await run([
    ...["ask echo one \\", "two"],
    ...['ask echo """', "  def f(): \\", "", "exit", '"""'],
    ...['ask echo """', "never closed"],
  ]);
  expect(lines).toEqual(["echo: one", "two", "echo:   def f(): \\", "", "exit"]);
  expect(stderr).toContain("line 8: The input ended");
  expect(code).toBe(1);
});

test.each([
  ["UTF-8 with a mark and CRLF", (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`)],
  ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
  ["UTF-16 big-endian with no mark", (text) => Buffer.from(text, "utf16le").swap16()],
  ["CR alone", (text) => Buffer.from(text.replaceAll("\n", "\r"))],
])("reads %s", async (_, save) => {
  const input = save("ask echo café\nask echo 上\n");
  expect(await troupe([], { input })).toMatchObject({ code: 0, stdout: "echo: café\necho: 上\n" });
});

test("stops at a line in a legacy code page, and names it", async () => {
  expect(await troupe([], { input: Buffer.from("ask echo a\nask echo café\nask echo b\n", "latin1") })).toEqual({
    code: 1,
    stdout: "echo: a\n",
    stderr: expect.stringMatching(/standard input:2: .*code page/),
  });
});

test("goes on after a failure, names its line, and exits with 1", async () => {
  const { code, lines, stderr } = await run([
    ...[
      "aks echo a",
      "ask __proto__ a",
      "ask echo",
      "ask broken a",
      "poll echo nonsense",
      "stop desk/sales",
      "echo hi",
    ],
    "ask echo last",
  ]);
  expect(stderr.split("\n").slice(0, 7)).toEqual([
    expect.stringContaining('line 1: There is no command "aks". Did you mean ask?'),
    expect.stringContaining('line 2: There is no ensemble "__proto__". There are: broken,'),
    "error: line 3: Usage: ask NAME PROMPT",
    "error (provider_error, from broken): line 4: It broke.",
    expect.stringContaining('line 5: "echo" has no request nonsense'),
    expect.stringContaining("line 6: stop takes no agent"),
    expect.stringContaining('line 7: "echo" is an ensemble. Type: ask echo PROMPT'),
  ]);
  expect({ code, lines }).toEqual({ code: 1, lines: ["echo: last"] });
});

test("after use, only what has a command's form is a command", async () => {
  const prompts = ["tell me a joke", "list the planets", "help me", "stop echo chambers", "start a poem", "# Title"];
  const { lines, stderr } = await run(["use echo", ...prompts, "ask counter x", "/tell later", "drain", "use", "hi"]);
  expect(lines).toEqual([...prompts.map((prompt) => `echo: ${prompt}`), "first", "TOKEN", "echo: later"]);
  expect(stderr).toContain('There is no command "hi"');
});

test("addresses agents and conversations", async () => {
  const { lines } = await run([
    ...["ask desk/sales x", "ask counter#a x", "ask counter#a x", "ask counter#b x"],
    ...["reset counter#a", "ask counter#a x", "use counter#b", "x"],
  ]);
  expect(lines).toEqual(["from sales", "first", "second", "first", "first", "second"]);
});

test("starts, lists and stops ensembles", async () => {
  const input =
    "start a/b {agent: {backend: script, replies: [made]}}\nask a/b x\nlist\nstop a/b\nlist\nstart x {agnet: 1}";
  const { stdout, stderr } = await troupe([], { input });
  expect(stdout).toMatch(/^made\na\/b +solo\necho +solo .*\necho +solo .*\n$/);
  expect(stderr).toMatch(/line 6: .*agnet.*agent/s);
});

test("a program can drive it: tell, poll, status, await, inbox, cancel and interrupt", async () => {
  const cwd = folderWith();
  const { child, seen, ended } = launch(["-c", stage], { cwd });
  const send = async (lines, wanted) => {
    const from = seen.stdout.length;
    child.stdin.write(`${lines}\n`);
    await vi.waitFor(() => expect(seen.stdout.slice(from)).toMatch(wanted), patiently);
    return seen.stdout.slice(from).trim();
  };
  const token = await send("tell cued go", /\n/);
  await send(`poll cued ${token}`, /^pending\n/);
  await send("status cued", /processing +1 running, 0 queued.*\n- actor +stage +processing/);
  writeFileSync(join(cwd, "go"), "");
  await send(`await cued ${token}`, /^waiting ended by go\n/);
  await send("inbox cued", /^waiting ended by go\n/);
  await send("tell cued never\ntell cued never\ncancel cued\nstatus", /cued .* 1 running, 0 queued/);
  child.stdin.end("interrupt cued\ndrain cued\n");
  expect((await ended).stderr.match(/^error \(cancelled/gm)).toHaveLength(2);
});

test("notifies, and resumes a halted agent", async () => {
  const cwd = folderWith();
  const script = ["notify halting {level: 3}", "ask halting a", "ask halting b", "resume halting", "ask halting c"];
  const { lines, stderr } = await run(script, { cwd });
  expect(lines).toEqual(["echo: a", "echo: c"]);
  expect(stderr).toMatch(/error \(halted.*line 3/);
  expect(readFileSync(join(cwd, "event.json"), "utf8")).toBe('{"level":3}');
});

test("an attachment goes with the next prompt only", async () => {
  const cwd = folderWith({ "my notes.txt": "hi" });
  const script = [
    "attach my\\ notes.txt",
    "ask mirror a",
    "ask mirror b",
    "attach 'my notes.txt'",
    "detach",
    "ask mirror c",
  ];
  expect((await run(script, { cwd })).lines.map((line) => JSON.parse(line))).toEqual([
    [
      { type: "text", text: "a" },
      { type: "text", text: "File my notes.txt:\nhi" },
    ],
    "b",
    "c",
  ]);
});

test("collects the tells that are left when the input ends, failures too", async () => {
  const slow = "start slow {agent: {backend: echo, delayMs: 50}}";
  expect(await run([slow, "tell slow a", "tell broken b", "tell echo c", "exit", "ask echo never"])).toEqual({
    code: 1,
    lines: ["TOKEN", "TOKEN", "TOKEN", "echo: a", "echo: c"],
    stderr: expect.stringContaining("broken TOKEN: It broke."),
  });
});

test("drain gives even the results that the troupe had no room for", async () => {
  const small = "start small {limits: {maxResults: 1}, agent: {backend: echo}}";
  const { code, lines } = await run([
    small,
    "tell small a",
    "tell small b",
    "tell small c",
    "await small",
    "drain small",
  ]);
  expect({ code, lines: lines.slice(4) }).toEqual({ code: 0, lines: ["echo: a", "echo: b", "echo: c"] });
});

test("lets tells run while it reads on, so that a long script does not fill the queue", async () => {
  const short = "start short {limits: {maxQueued: 100}, agent: {backend: echo}}";
  const { code, lines } = await run([short, ...Array(1000).fill("tell short a"), "drain short"]);
  expect({ code, answers: lines.filter((line) => line === "echo: a").length }).toEqual({ code: 0, answers: 1000 });
});

test("does not wait for ever behind a halt", async () => {
  const halt = ["ask halting a", "tell halting b", "drain halting"];
  const { code, lines, stderr } = await run([...halt, "resume halting", "drain halting", "tell halting c"]);
  expect({ code, lines }).toEqual({ code: 1, lines: ["echo: a", "TOKEN", "echo: b", "TOKEN"] });
  expect(stderr).toMatch(/line 3: An agent has halted.*resume halting.*halting TOKEN: It had not finished/s);
});

test("denies the tool calls of asks and tells, and says so", async () => {
  const { code, lines, stderr } = await run(["tell careful a", "ask careful b", "drain careful", "tell careful c"]);
  expect(lines.filter((line) => line.includes('"approve":false'))).toHaveLength(3);
  expect(stderr.match(/^Denied .*?}/gm)).toEqual(
    ["a", "b", "c"].map((path) => `Denied actor's call of remove {"path":"${path}"}`),
  );
  expect(code).toBe(0);
});

test("stops working when the reader leaves", async () => {
  const { child, ended } = launch([]);
  child.stdout.destroy();
  child.stdin.write("list\n");
  expect(await ended).toMatchObject({ code: 141, stderr: "" });
});
