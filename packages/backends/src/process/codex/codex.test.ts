import { existsSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { eventsOf, ofType, playing, preview, printing, recorded, solo } from "../../../test/programs.ts";

const codex = (spawn, options = {}, env = {}) => solo({ backend: "codex", spawn, ...options }, env);
const replayed = async (name, options = {}) => eventsOf(await codex(playing(recorded(name)), options));
const idIn = ({ stdout }) => /"thread_id":"([^"]+)"/.exec(stdout)[1];
const begun = (thread_id = "t1") => [{ type: "thread.started", thread_id }, { type: "turn.started" }];
const item = (fields) => ({ type: "item.completed", item: { id: "item_0", ...fields } });
const answering = (text, usage = {}) =>
  printing(...begun(), item({ type: "agent_message", text }), { type: "turn.completed", usage });

describe("recorded runs", () => {
  test.each([Number.POSITIVE_INFINITY, 7])("text and reasoning come once, in chunks of %d bytes", async (size) => {
    const events = await eventsOf(await codex(playing(recorded("codex-text"), size)));
    expect(events.map(({ type }) => type)).toEqual(["warning", "reasoning", "text", "usage", "result", "reply"]);
    expect(events.at(-1).reply).toMatchObject({ text: "Paris is the capital of France.", cost: null });
  });

  test("a tool call makes two steps", async () => {
    const events = await replayed("codex-tool");
    const [{ id }] = ofType(events, "tool_use");
    expect(events.filter(({ type }) => /text|tool|result/.test(type))).toMatchObject([
      { type: "text", text: "Let me look.", step: 1 },
      { type: "tool_use", name: "command_execution", input: { command: expect.stringContaining("cat note.txt") } },
      { type: "tool_result", id, output: "the code is 4711", isError: false, step: 1 },
      { type: "text", text: "It is 4711.", step: 2 },
      { type: "result", text: "It is 4711." },
    ]);
  });

  test("each of three turns has its own usage, priced by the model", async () => {
    const runs = recorded("codex-three-turns");
    const spawn = playing(runs);
    const troupe = await codex(spawn, { model: "gpt-5" });
    const spent = [];
    for (const prompt of "abc") {
      const { usage, cost } = await troupe.ask("it", prompt, { budget: { maxCostUsd: 1 } });
      spent.push([usage.inputTokens, cost.total]);
    }
    expect(spent.join(" ")).toBe("100,0.000225 250,0.0005625 400,0.0009");
    expect(spawn.requests[2].args.join(" ")).toMatch(new RegExp(`--sandbox read-only .* resume ${idIn(runs[0])} -$`));
  });

  test("a retry notice is a warning, and turn.failed the error", async () => {
    const retried = await replayed("codex-retry");
    expect(ofType(retried, "warning").at(-1).message).toContain("Reconnecting");
    expect(retried.at(-1).reply.text).toBe("Got there.");

    const failed = await replayed("codex-api-error");
    expect(failed.at(-1).error).toMatchObject({ code: "auth", status: 401, requestId: expect.stringMatching(/^req-/) });
    expect(ofType(failed, "warning")).toMatchObject([{ message: expect.not.stringContaining("401") }]);
  });

  test("structured output is checked and asked for again, with a schema file that is then removed", async () => {
    const play = playing(recorded("codex-structured"));
    const files = [];
    const spawn = (request) => {
      const path = request.args.at(-2).replace("--output-schema=", "");
      files.push({ path, schema: JSON.parse(readFileSync(path, "utf8")) });
      return play(request);
    };
    const output = { shape: { name: "string", year: { type: "integer", maximum: 1815 } } };
    const events = await eventsOf(await codex(spawn), "Who?", { output });

    expect(events.at(-1).reply).toMatchObject({ parsed: { name: "Ada", year: 1815 }, usage: { inputTokens: 200 } });
    expect(preview(events)).toBe('{"name":"Ada","year":1816}|{"name":"Ada","year":1815}');
    expect(files[0].schema).toMatchObject({ required: ["name", "year"], additionalProperties: false });
    expect(files.map(({ path }) => existsSync(path))).toEqual([false, false]);
  });

  test("the id of a turn that was cancelled is resumed", async () => {
    const [first, second] = recorded("codex-interrupted");
    const spawn = playing([{ ...first, hangs: true }, second]);
    const troupe = await codex(spawn);
    for await (const _ of troupe.stream("it", "One.")) break;
    await troupe.ask("it", "Two.");
    expect(spawn.requests[1].args.slice(-3)).toEqual(["resume", idIn(first), "-"]);
  });

  test("a lost conversation fails until it is reset", async () => {
    const troupe = await codex(playing(recorded("codex-lost")));
    await troupe.ask("it", "a");
    await expect(troupe.ask("it", "b")).rejects.toMatchObject({ code: "not_found" });
    await expect(troupe.ask("it", "c")).rejects.toThrow("Reset the conversation");
    await troupe.reset("it");
    expect((await troupe.ask("it", "d")).text).toBe("Hello anew.");
  });

  test("a thread whose first turn never began is not resumed", async () => {
    const spawn = playing(recorded("codex-too-large"));
    const troupe = await codex(spawn);
    await expect(troupe.ask("it", "a")).rejects.toMatchObject({ code: "context_overflow" });
    await troupe.ask("it", "b");
    expect(spawn.requests[1].args).not.toContain("resume");
  });
});

describe("other output", () => {
  test("a new thread in place of the one asked for is ended at once", async () => {
    const troupe = await codex(playing([answering("One."), { ...printing(...begun("t2")), hangs: true }]));
    await troupe.ask("it", "a");
    await expect(troupe.ask("it", "b")).rejects.toMatchObject({ code: "not_found" });
  });

  test("a count that starts again is taken whole", async () => {
    const troupe = await codex(playing([500, 200].map((input_tokens) => answering("Yes.", { input_tokens }))));
    await troupe.ask("it", "a");
    expect((await troupe.ask("it", "b")).usage.inputTokens).toBe(200);
  });

  test("each turn's cache writes have their own price", async () => {
    const runs = [1, 2].map((n) => answering("Yes.", { input_tokens: 1000 * n, cache_write_input_tokens: 400 * n }));
    const troupe = await codex(playing(runs), { price: { input: 1, output: 1, cacheWrite: 2 } });
    for (const prompt of "ab") expect((await troupe.ask("it", prompt)).cost.total).toBe("0.0014");
  });

  test("edits, MCP calls and failed commands are tool calls, and a plan is not", async () => {
    const { stdout } = printing(
      item({ id: "a", type: "file_change", changes: [{ path: "a.ts", kind: "add" }], status: "completed" }),
      item({ id: "b", type: "mcp_tool_call", server: "s", tool: "t", error: { message: "No." }, status: "failed" }),
      item({ id: "c", type: "command_execution", command: "false", exit_code: 1 }),
      item({ id: "d", type: "todo_list", items: [] }),
    );
    const events = await eventsOf(await codex(playing([{ stdout: stdout + answering("Done.").stdout }])));
    expect(ofType(events, "tool_use").map(({ name }) => name)).toEqual([
      "file_change",
      "mcp__s__t",
      "command_execution",
    ]);
    expect(ofType(events, "tool_result").map(({ isError }) => isError)).toEqual([false, true, true]);
  });

  test("a message without turn.completed is no answer", async () => {
    const lines = [
      ...begun(),
      item({ type: "agent_message", text: "Half" }),
      { type: "error", message: "Out of disk" },
    ];
    const troupe = await codex(playing([{ ...printing(...lines), exit: { code: 101 }, stderr: "panicked" }]));
    await expect(troupe.ask("it", "a")).rejects.toThrow(/exited with code 101.*panicked.*Out of disk/s);
  });
});

describe("what it is started with", () => {
  test("its options are flags and settings, and the prompt is on stdin alone", async () => {
    const spawn = playing([answering("Yes.")]);
    const options = { instructions: 'Say "a"', effort: "low", sandbox: "workspace-write", args: ["--oss"] };
    const env = { CODEX_CLI: "/bin/mine", OPENAI_API_KEY: "a" };
    await (await codex(spawn, { ...options, modelProvider: "lab", maxRetries: 3 }, env)).ask("it", "--help");

    expect(spawn.requests[0]).toMatchObject({ command: "/bin/mine", stdin: "--help" });
    expect(spawn.requests[0].env).toEqual({ CODEX_CLI: "/bin/mine" });
    expect(spawn.requests[0].args.join(" ")).toBe(
      "exec --oss --json --skip-git-repo-check --sandbox workspace-write --disable unbounded_connection_retries " +
        '-c developer_instructions="Say \\"a\\"" -c model_reasoning_effort="low" -c model_provider="lab" ' +
        "-c model_providers.lab.request_max_retries=0 -c model_providers.lab.stream_max_retries=3 -",
    );
  });

  test("as a fallback it keeps its own effort, and sets no retries on a provider that it has not named", async () => {
    const spawn = playing([answering("Yes.")]);
    const primary = { backend: "claude", binary: "/no/claude", maxRetries: 1, reasoningEffort: "low" };
    await (await solo({ ...primary, fallback: { backend: "codex", spawn, effort: "high" } })).ask("it", "Hi.");
    expect(spawn.requests[0].args.filter((arg) => arg.startsWith("model_"))).toEqual(['model_reasoning_effort="high"']);
  });

  test("a change of instructions is said in the prompt, and so is the change back", async () => {
    const spawn = playing(Array(4).fill(answering("Yes.")));
    const troupe = await codex(spawn, { instructions: "Be terse." });
    for (const instructions of [undefined, "Rhyme.", undefined, undefined]) {
      await troupe.ask("it", "Go.", { overrides: { instructions } });
    }
    expect(spawn.requests.map(({ stdin }) => /Rhyme|terse/.exec(stdin)?.[0] ?? stdin)).toEqual([
      "Go.",
      "Rhyme",
      "terse",
      "Go.",
    ]);
  });

  test.each([{ maxRetries: 1 }, { maxSteps: 1 }, { tools: [] }])("%j is a config error", async (options) => {
    await expect(codex(playing([]), options)).rejects.toMatchObject({
      code: "invalid_config",
      message: expect.stringContaining(Object.keys(options)[0]),
    });
  });

  test.each([
    { type: "file", data: Buffer.from("%PDF-1.4") },
    { type: "image", url: "https://example.com/a.png" },
  ])("an attachment that it cannot take is refused: $type", async (part) => {
    await expect((await codex(playing([]))).ask("it", [part])).rejects.toMatchObject({ code: "invalid_input" });
  });

  test("a cost budget is refused up front without a model or a price", async () => {
    await expect((await codex(playing([]))).ask("it", "a", { budget: { maxCostUsd: 1 } })).rejects.toThrow("price");
  });
});

test("the skills that a prompt could be taken to mention are turned off, each once", async () => {
  const spawn = playing([answering("A"), answering("B")]);
  const troupe = await codex(spawn);
  await troupe.ask("it", "$a.b $a $(c) [$p:q](/s/SKILL.md) [$r](not/$absolute)");
  await troupe.ask("it", "No mention, for 5 $.");
  const off = ['name="a"', 'name="p:q"', 'path="/s/SKILL.md"', 'name="r"', 'name="absolute"'];
  expect(spawn.requests.map(({ args }) => args.filter((arg) => arg.startsWith("skills.")))).toEqual([
    [`skills.config=[${off.map((selector) => `{${selector},enabled=false}`)}]`],
    [],
  ]);
});
