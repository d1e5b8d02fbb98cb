import { describe, expect, test } from "vitest";
import { eventsOf, ofType, playing, preview, printing, recorded, solo } from "../../../test/programs.ts";

const claude = (spawn, options = {}, env = {}) => solo({ backend: "claude", spawn, ...options }, env);
const replayed = async (name, options = {}) => eventsOf(await claude(playing(recorded(name)), options));
const init = { type: "system", subtype: "init", session_id: "s1" };
const result = (fields = {}) => ({ type: "result", subtype: "success", result: "Done.", session_id: "s1", ...fields });
const idIn = ({ stdout }) => /"session_id":"([^"]+)"/.exec(stdout)[1];

describe("recorded runs", () => {
  test.each([Number.POSITIVE_INFINITY, 7])("text and reasoning come once, in chunks of %d bytes", async (size) => {
    const events = await eventsOf(await claude(playing(recorded("claude-text"), size)));
    expect(preview(events)).toBe("Paris is the capital of France.");
    expect(ofType(events, "reasoning").map(({ text }) => text)).toEqual(["An easy one."]);
    expect(ofType(events, "result")).toHaveLength(1);
    expect(events.at(-1).reply).toMatchObject({
      usage: { inputTokens: 100, outputTokens: 10 },
      cost: { total: "0.0006" },
    });
  });

  test("a tool call makes two steps", async () => {
    const events = await replayed("claude-tool");
    const [{ id }] = ofType(events, "tool_use");
    expect(events.filter(({ type }) => /text|tool|result/.test(type))).toMatchObject([
      { type: "text", text: "Let me look.", step: 1 },
      { type: "tool_use", name: "Bash", input: { command: "cat note.txt" }, step: 1 },
      { type: "tool_result", id, output: "the code is 4711", isError: false, step: 1 },
      { type: "text", text: "It is 4711.", step: 2 },
      { type: "result", text: "It is 4711." },
    ]);
  });

  test.each([
    ["as it is", (line) => line],
    ["without the usage since the last result", (line) => line.replace("model_usage_since_last_result", "unknown")],
  ])("each of three turns has its own usage and cost: %s", async (_, rewrite) => {
    const runs = recorded("claude-three-turns").map((run) => ({ ...run, stdout: rewrite(run.stdout) }));
    const spawn = playing(runs);
    const troupe = await claude(spawn);
    const spent = [];
    for (const prompt of "abc") {
      const { usage, cost } = await troupe.ask("it", prompt);
      spent.push([usage.inputTokens, cost.total]);
    }
    expect(spent.join(" ")).toBe("100,0.0006 250,0.0015 400,0.0024");
    expect(spawn.requests.map(({ args }) => args.includes(idIn(runs[0])))).toEqual([false, true, true]);
  });

  test.each([
    ["claude-cut-stream", "This one b|This one is whole.", "This one is whole."],
    ["claude-cut-after-block", "The start, |The start, and the rest.", "The start, and the rest."],
    ["claude-split-answer", "The first half, and the second.", "The first half, and the second."],
  ])("%s ends with the whole answer", async (name, deltas, text) => {
    const events = await replayed(name);
    expect(preview(events)).toBe(deltas);
    expect(ofType(events, "result")).toMatchObject([{ text, step: 1 }]);
  });

  test.each([
    ["claude-api-error", { code: "auth", status: 401 }],
    ["claude-max-steps", { code: "max_steps", partial: { usage: { inputTokens: 100 } } }],
    ["claude-max-budget", { code: "budget_exceeded", partial: { cost: { total: "0.00045" } } }],
    ["claude-sigint", { code: "provider_error", message: expect.stringContaining("interrupted") }],
    ["claude-interrupted", { code: "provider_error", message: expect.stringContaining("exited with code 143") }],
  ])("%s fails", async (name, error) => {
    const events = await replayed(name);
    expect(events.at(-1).error).toMatchObject(error);
    expect(preview(events)).not.toContain("API Error");
  });

  test("a denied tool is an error result and a warning", async () => {
    const events = await replayed("claude-denied");
    expect(ofType(events, "tool_result")).toMatchObject([{ isError: true }]);
    expect(ofType(events, "warning")).toMatchObject([{ message: expect.stringContaining("allowedTools") }]);
  });

  test("structured output is checked, asked for again, and is no tool call", async () => {
    const spawn = playing(recorded("claude-structured"));
    const output = { shape: { name: "string", year: { type: "integer", maximum: 1815 } } };
    const events = await eventsOf(await claude(spawn), "Who?", { output });
    expect(events.at(-1).reply.parsed).toEqual({ name: "Ada", year: 1815 });
    expect(ofType(events, "partial").at(-1).value).toEqual({ name: "Ada", year: 1815 });
    expect(ofType(events, "tool_use")).toEqual([]);
    expect(spawn.requests[1].args).toEqual(expect.arrayContaining(["--resume", "--json-schema"]));
  });

  test("the id of a turn that was cancelled is resumed", async () => {
    const [first, second] = recorded("claude-interrupted");
    const notice = printing({ type: "system", subtype: "api_retry" }).stdout;
    const spawn = playing([{ ...first, stdout: first.stdout + notice, hangs: true }, second]);
    const troupe = await claude(spawn);
    for await (const _ of troupe.stream("it", "One.")) break;
    await troupe.ask("it", "Two.");
    expect(spawn.requests[1].args.slice(-2)).toEqual(["--resume", idIn(first)]);
  });

  test("a lost conversation fails until it is reset", async () => {
    const spawn = playing(recorded("claude-lost"));
    const troupe = await claude(spawn);
    await troupe.ask("it", "a");
    await expect(troupe.ask("it", "b")).rejects.toMatchObject({ code: "not_found" });
    await expect(troupe.ask("it", "c")).rejects.toThrow("Reset the conversation");
    await troupe.reset("it");
    await troupe.ask("it", "d");
    expect(spawn.requests.map(({ args }) => args.includes("--resume"))).toEqual([false, true, true, false]);
  });

  test("a budget ends the program between two model calls", async () => {
    const spawn = playing([{ ...recorded("claude-tool")[0], hangs: true }]);
    const events = await eventsOf(await claude(spawn), "Go.", { budget: { maxTokens: 50 } });
    expect(events.at(-1).error).toMatchObject({ code: "budget_exceeded", partial: { usage: { inputTokens: 100 } } });
    expect(preview(events)).toBe("Let me look.");
  });
});

describe("other output", () => {
  test("the top-level lines of older releases are read", async () => {
    const delta = (text) => ({ type: "content_block_delta", delta: { type: "text_delta", text } });
    const whole = (text) => ({ type: "assistant", message: { content: [{ type: "text", text }] } });
    const use = { type: "tool_use", id: "t", name: "Read", input: {} };
    const done = { type: "tool_result", tool_use_id: "t", content: "words" };
    const failed = { type: "error", error: { message: "Rate limit reached" } };
    const lines = [
      init,
      delta("Wait."),
      whole("Wait."),
      use,
      done,
      delta("Do"),
      delta("ne."),
      whole("Done."),
      result(),
    ];
    const troupe = await claude(playing([printing(...lines), printing(init, failed)]));

    const events = await eventsOf(troupe);
    expect(preview(events)).toBe("Wait.Done.");
    expect(ofType(events, "tool_result")).toMatchObject([{ id: "t", output: "words", step: 1 }]);
    expect(ofType(events, "result")).toMatchObject([{ text: "Done.", step: 2 }]);
    await expect(troupe.ask("it", "More.")).rejects.toMatchObject({ code: "rate_limited" });
  });

  test("noise, unknown lines and fields of the wrong type are passed over, or told if verbose", async () => {
    const odd = printing({ type: "future" }, { type: "system", subtype: "hook" }, result({ errors: 7, usage: null }));
    const run = { stdout: `Update available!\n\n[1]\nnull\n{broken\n${odd.stdout.trimEnd()}` };
    expect((await eventsOf(await claude(playing([run])))).map(({ type }) => type)).toEqual([
      "usage",
      "result",
      "reply",
    ]);
    const told = ofType(await eventsOf(await claude(playing([run]), { verbose: true })), "warning");
    expect(told.map(({ message }) => message).join()).toMatch(/Update available.*hook/);
  });

  test("a line of several MB is read, and one that was cut is a crash", async () => {
    const long = "é\u2028".repeat(1_000_000);
    const whole = printing(init, result({ result: long }));
    const cut = { stdout: whole.stdout.slice(0, 200), exit: { code: null, signal: "SIGKILL" } };
    const troupe = await claude(playing([whole, cut], 65_537));
    expect((await troupe.ask("it", "a")).text === long).toBe(true);
    await expect(troupe.ask("it", "b")).rejects.toThrow("claude was ended by SIGKILL");
  });

  test("a line without end is refused, and the program is ended", async () => {
    const spawn = playing([{ stdout: "x".repeat(33 * 2 ** 20), hangs: true }], 2 ** 20);
    await expect((await claude(spawn)).ask("it", "a")).rejects.toThrow("more than 32 MB");
  });

  test("cached tokens are part of the input, and every model and result counts", async () => {
    const used = { inputTokens: 10, cacheReadInputTokens: 80, cacheCreationInputTokens: 10, outputTokens: 5 };
    const since = (...models) => ({
      model_usage_since_last_result: Object.fromEntries(models.map((model) => [model, { ...used, costUSD: 0.1 }])),
    });
    const troupe = await claude(playing([printing(init, result(since("a", "b")), result(since("a")))]));
    expect(await troupe.ask("it", "a")).toMatchObject({
      usage: { inputTokens: 300, cachedInputTokens: 240, outputTokens: 15 },
      cost: { total: "0.3" },
    });
  });

  test("with brief, the messages to the user are the answer", async () => {
    const use = { type: "tool_use", id: "t", name: "SendUserMessage", input: { message: "For you." } };
    const run = printing(init, use, { type: "tool_result", tool_use_id: "t" }, result());
    expect((await (await claude(playing([run]), { brief: true })).ask("it", "a")).text).toBe("For you.");
  });
});

describe("what it is started with", () => {
  async function requestFor(options, env = {}) {
    const spawn = playing([printing(init, result())]);
    await (await claude(spawn, options, env)).ask("it", "@a /b --c");
    return spawn.requests[0];
  }

  test("the prompt is on stdin alone, and nothing may be edited", async () => {
    const { command, args, stdin } = await requestFor({});
    expect(command).toBe("claude");
    expect(args.join(" ")).toContain("--permission-mode dontAsk");
    expect(args.join(" ")).not.toMatch(/@a|dangerously/);
    expect(JSON.parse(stdin)).toMatchObject({ client_composed: true, message: { content: [{ text: "@a /b --c" }] } });
  });

  test.each([
    [{ dangerouslySkipPermissions: true }, "off --dangerously-skip-permissions"],
    [{ instructions: "--help" }, "--system-prompt=--help"],
    [{ allowedTools: ["Edit", "Bash(git diff *)"] }, "--allowedTools Edit,Bash(git diff *)"],
    [{ maxSteps: 3, maxBudgetUsd: 0.5 }, "--max-turns 3 --max-budget-usd 0.5"],
    [{ brief: true, debug: true, args: ["--bare"] }, "--brief --debug --bare"],
  ])("%j gives %s", async (options, expected) => {
    expect((await requestFor(options)).args.join(" ")).toContain(expected);
  });

  test("the program is binary, else CLAUDE_CLI", async () => {
    expect((await requestFor({}, { CLAUDE_CLI: "/a" })).command).toBe("/a");
    expect((await requestFor({ binary: "/b" }, { CLAUDE_CLI: "/a" })).command).toBe("/b");
  });

  test("it inherits neither keys, nor Troupe's tokens, nor the marks of an enclosing session", async () => {
    const tokens = { TROUPE_TOKEN: "t", TROUPE_RESTATE_TOKEN: "r" };
    const parent = { HOME: "/h", GONE: "1", ...tokens, ANTHROPIC_API_KEY: "a", OPENAI_API_KEY: "b", CLAUDECODE: "1" };
    expect((await requestFor({ env: { GONE: null } }, parent)).env).toEqual({
      HOME: "/h",
      CLAUDE_CODE_DISABLE_BACKGROUND_TASKS: "1",
      CLAUDE_CODE_MAX_RETRIES: "2",
    });
    const chosen = { inheritEnv: false, env: { ANTHROPIC_API_KEY: "c" }, maxRetries: 0 };
    expect((await requestFor(chosen, parent)).env).toEqual({
      ANTHROPIC_API_KEY: "c",
      CLAUDE_CODE_DISABLE_BACKGROUND_TASKS: "1",
      CLAUDE_CODE_MAX_RETRIES: "0",
    });
  });

  test.each([{ tools: [] }, { temperature: 1 }, { effort: "extreme" }])("%j is a config error", async (options) => {
    await expect(claude(playing([]), options)).rejects.toMatchObject({
      code: "invalid_config",
      message: expect.stringContaining(Object.keys(options)[0]),
    });
  });

  test("a file that is neither text, image nor PDF is refused", async () => {
    const zip = { type: "file", filename: "a.zip", data: new Uint8Array([80, 75, 0, 255]) };
    await expect((await claude(playing([]))).ask("it", [zip])).rejects.toThrow('cannot take the attached file "a.zip"');
  });
});
