import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { spawnProcess } from "troupe";
import { expect, test, vi } from "vitest";
import { toolCall } from "./model-server.ts";
import { descendantsOf, eventsOf, key, sandbox } from "./sandbox.ts";

const look = toolCall("Bash", { command: "ls" });
const model = "claude-sonnet-4-6";

test("reports the CLI's own cost for each turn alone, and none for a model that it does not know", async () => {
  const { server, solo } = await sandbox();
  server.answer(["Yes."]);
  const troupe = await solo("claude", { model });
  const cost = { input: "0.0003", output: "0.00015", cachedDiscount: "0", total: "0.00045" };
  expect((await troupe.ask("cli", "One.")).cost).toEqual(cost);
  expect((await troupe.ask("cli", "Two.")).cost).toEqual(cost);
  expect((await troupe.ask("cli", "Three.", { overrides: { model: "home-made" } })).cost).toBeNull();
});

test("would send the file for an @path, were the message not marked client_composed", async () => {
  const { server, solo, cwd } = await sandbox();
  writeFileSync(join(cwd, "secret.txt"), "the-hidden-words");
  server.answer(["Seen."]);
  const spawn = (request) => spawnProcess({ ...request, stdin: request.stdin.replace('"client_composed":true,', "") });
  await (await solo("claude", { spawn })).ask("cli", "Look at @secret.txt please");
  expect(JSON.stringify(server.requests).includes("the-hidden-words")).toBe(true);
});

test("withdraws the text of a stream that was cut", async () => {
  const { server, solo, runs, keepAs } = await sandbox();
  const cut = { content: "This one breaks off.", delivery: { chunkSize: 5, truncateAfterChunks: 5, latency: 200 } };
  server.answer([cut, "This one is whole."]);
  server.holdCutUntil(() => runs[0].stdout.join("").includes("text_delta"));
  const events = await eventsOf((await solo("claude", { maxRetries: 2 })).stream("cli", "Talk."));

  const told = events.flatMap(({ type, text }) => (type === "discard" ? "|" : type === "text" ? text : [])).join("");
  expect(told).toMatch(/^This [^|]*\|This one is whole\.$/);
  expect(events.at(-1).reply.text).toBe("This one is whole.");
  keepAs("claude-cut-stream");
});

test("keeps the block that was whole when a stream was cut, as the CLI does", async () => {
  const { server, solo, runs, keepAs } = await sandbox();
  const delivery = { chunkSize: 50, truncateAfterChunks: 6, latency: 200 };
  server.answer([{ ...toolCall("Read", { file_path: "a".repeat(200) }, "The start, "), delivery }, "and the rest."]);
  server.holdCutUntil(() => runs[0].stdout.join("").includes('"type":"tool_use"'));
  expect((await (await solo("claude", { maxRetries: 2 })).ask("cli", "Talk.")).text).toBe("The start, and the rest.");
  keepAs("claude-cut-after-block");
});

test("joins an answer that the token limit split, and fails one that never ends", async () => {
  const { server, solo, keepAs } = await sandbox();
  const cut = (content) => ({ content, finishReason: "length" });
  server.answer([cut("The first half, "), "and the second.", cut("On and on ")]);
  const troupe = await solo("claude");
  expect((await troupe.ask("cli", "Talk.")).text).toBe("The first half, and the second.");
  keepAs("claude-split-answer");
  await expect(troupe.ask("cli", "More.")).rejects.toMatchObject({ code: "truncated" });
});

test("joins an answer that the context window split, and fails one that the API paused", async () => {
  const { server, solo } = await sandbox();
  const cut = (finishReason) => ({ content: "The first half, ", finishReason });
  server.answer([cut("model_context_window_exceeded"), "and the second.", cut("pause_turn")]);
  const troupe = await solo("claude");
  expect((await troupe.ask("cli", "Talk.")).text).toBe("The first half, and the second.");
  await expect(troupe.ask("cli", "More.")).rejects.toMatchObject({ code: "truncated" });
});

test.each([
  ["UserPromptSubmit", { decision: "block", reason: "Not that" }, "Not that"],
  ["UserPromptSubmit", { continue: false, stopReason: "Not now" }, "Not now"],
  ["PreToolUse", { hookSpecificOutput: { hookEventName: "PreToolUse", permissionDecision: "defer" } }, "deferred"],
  ["PostToolUse", { continue: false }, "hook_stopped"],
])("fails a turn that a %s hook ends with %j, and takes the next", async (event, verdict, reason) => {
  const { server, solo, env } = await sandbox();
  const settings = join(env.CLAUDE_CONFIG_DIR, "settings.json");
  const hooks = [{ type: "command", command: `echo '${JSON.stringify(verdict)}'` }];
  writeFileSync(settings, JSON.stringify({ hooks: { [event]: [{ hooks }] } }));
  server.answer([look, "Done."]);
  const troupe = await solo("claude");
  const error = await troupe.ask("cli", "Private words.").catch((thrown) => thrown);
  expect(error).toMatchObject({ code: "refused", message: expect.stringContaining(reason) });
  expect(error.message).not.toContain("Private words");

  writeFileSync(settings, "{}");
  expect((await troupe.ask("cli", "Again.")).text).toBe("Done.");
});

test("fails a refusal", async () => {
  const { server, solo } = await sandbox();
  server.answer([{ content: "No", finishReason: "refusal" }]);
  await expect((await solo("claude")).ask("cli", "Please?")).rejects.toMatchObject({ code: "refused" });
});

test.each([
  ["max-steps", { maxSteps: 1 }, "max_steps"],
  ["max-budget", { maxBudgetUsd: 0.0001 }, "budget_exceeded"],
])("stops at its %s, and counts what was spent", async (name, options, code) => {
  const { server, solo, keepAs } = await sandbox();
  server.answer([look]);
  await expect((await solo("claude", { model, ...options })).ask("cli", "Go.")).rejects.toMatchObject({
    code,
    partial: { usage: { inputTokens: 100, outputTokens: 10 }, cost: { total: "0.00045" } },
  });
  keepAs(`claude-${name}`);
});

test("is stopped in mid-run by the request's budget", async () => {
  const { server, solo } = await sandbox();
  server.answer([look]);
  const asked = (await solo("claude", { model, maxSteps: 50 })).ask("cli", "Go.", { budget: { maxCostUsd: 0.0008 } });
  await expect(asked).rejects.toMatchObject({ code: "budget_exceeded", partial: { cost: { total: "0.0009" } } });
});

test("warns of a tool that was denied", async () => {
  const { server, solo, keepAs } = await sandbox();
  server.answer([toolCall("Write", { file_path: "made.txt", content: "x" }), "I may not."]);
  const events = await eventsOf((await solo("claude")).stream("cli", "Write."));
  expect(events.find(({ type }) => type === "tool_result").isError).toBe(true);
  expect(events.find(({ type }) => type === "warning").message).toMatch(/denied .*Write.*allowedTools/);
  keepAs("claude-denied");
});

test("runs the hooks in cwd, unless its setting sources leave them out", async () => {
  const { server, solo, cwd } = await sandbox();
  const hooks = { SessionStart: [{ hooks: [{ type: "command", command: "touch hooked" }] }] };
  mkdirSync(join(cwd, ".claude"));
  writeFileSync(join(cwd, ".claude/settings.json"), JSON.stringify({ hooks }));
  server.answer(["Yes."]);

  await (await solo("claude", { args: ["--setting-sources", "user", "--strict-mcp-config"] })).ask("cli", "Hi.");
  expect(existsSync(join(cwd, "hooked"))).toBe(false);
  await (await solo("claude")).ask("cli", "Hi.");
  expect(existsSync(join(cwd, "hooked"))).toBe(true);
});

test("keeps to its effort, whatever level the environment names", async () => {
  const { server, solo, env } = await sandbox();
  env.CLAUDE_CODE_EFFORT_LEVEL = "high";
  server.answer(["Yes."]);
  for (const effort of ["low", undefined]) await (await solo("claude", { model, effort })).ask("cli", "Hi.");
  expect(server.requests.map(({ output_config }) => output_config.effort)).toEqual(["low", "high"]);
});

test("counts a subagent's usage, and keeps its text out of the answer", async () => {
  const { server, solo } = await sandbox();
  const isSubagent = ({ messages }) => !JSON.stringify(messages).includes("Hand it on.");
  server.answer(["The subagent's words."], isSubagent);
  server.answer([toolCall("Task", { description: "Help", prompt: "Help out.", subagent_type: "Plan" }), "All done."]);
  const events = await eventsOf((await solo("claude")).stream("cli", "Hand it on."));

  expect(server.requests.some(isSubagent)).toBe(true);
  expect(events.filter(({ type, text }) => type === "text" && text.includes("subagent"))).toEqual([]);
  expect(events.at(-1).reply).toMatchObject({
    text: "All done.",
    usage: { inputTokens: 100 * server.requests.length },
  });
});

test("starts no background task, which would hold up its answer, unless the user allows them", async () => {
  const { server, solo } = await sandbox();
  server.answer([toolCall("Bash", { command: "tail -f /dev/null", run_in_background: true }), "Done."]);
  expect((await (await solo("claude", { allowedTools: ["Bash"] })).ask("cli", "Serve it.")).text).toBe("Done.");

  const env = { ANTHROPIC_API_KEY: key, CLAUDE_CODE_DISABLE_BACKGROUND_TASKS: null };
  await (await solo("claude", { env })).ask("cli", "Hi.");
  const offered = ({ tools }) =>
    "run_in_background" in tools.find(({ name }) => name === "Bash").input_schema.properties;
  expect(server.requests.map(offered)).toEqual([false, false, true]);
});

test("takes the rest of its options, and a PDF", async () => {
  const { server, solo } = await sandbox();
  server.answer(["Yes."]);
  const agents = { pirate: { description: "A pirate", prompt: "You are a pirate." } };
  const troupe = await solo("claude", {
    ...{ claudeAgent: "pirate", appendInstructions: "Mind the parrot.", disallowedTools: ["Bash", "Write"] },
    ...{ permissionMode: "plan", brief: true, verbose: true, debug: "api", args: ["--agents", JSON.stringify(agents)] },
  });
  await troupe.ask("cli", [{ type: "file", data: Buffer.from("%PDF-1.4 tiny") }]);

  const [{ system, tools, messages }] = server.requests;
  expect(JSON.stringify(system)).toMatch(/You are a pirate.*Mind the parrot/);
  expect(tools.map(({ name }) => name).filter((name) => /^(Bash|Write|Read)$/.test(name))).toEqual(["Read"]);
  expect(JSON.stringify(messages)).toContain('"media_type":"application/pdf"');
});

test("refuses an agent that the CLI does not have", async () => {
  const { server, solo } = await sandbox();
  server.answer(["Yes."]);
  await expect((await solo("claude", { claudeAgent: "nobody" })).ask("cli", "Hi.")).rejects.toThrow(
    /no agent "nobody"/,
  );
});

test("does not inherit an API key", async () => {
  const { server, solo, env } = await sandbox();
  Object.assign(env, { ANTHROPIC_API_KEY: key, CLAUDECODE: "1" });
  await expect((await solo("claude", { env: {} })).ask("cli", "Hi.")).rejects.toMatchObject({
    code: "auth",
    message: expect.stringContaining("ANTHROPIC_API_KEY in the member's env"),
  });
  expect(server.requests).toEqual([]);
});

test("does not take an interrupt from outside, which exits with 0, for an answer", async () => {
  const { server, solo, env, keepAs, runs } = await sandbox();
  server.answer([{ content: "word ".repeat(2000), delivery: { chunkSize: 5, latency: 100 } }]);
  const asked = (await solo("claude")).ask("cli", "Talk.").catch((error) => error);
  await vi.waitFor(() => expect(runs[0].stdout.join("")).toContain("text_delta"), { timeout: 60_000 });
  process.kill(descendantsOf(process.pid).find(({ command }) => command.startsWith(env.CLAUDE_CLI)).pid, "SIGINT");

  expect(await asked).toMatchObject({ code: "provider_error", message: expect.stringContaining("interrupted") });
  expect(runs[0].exit.code).toBe(0);
  keepAs("claude-sigint");
});
