import { existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { refusingUrl } from "../../backends/test/ports.ts";
import { toolCall, userTexts } from "./model-server.ts";
import { descendantsOf, eventsOf, key, sandbox, stillRunning } from "./sandbox.ts";

const png = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==";
const oneCall = { inputTokens: 100, outputTokens: 10, cachedInputTokens: 0, reasoningTokens: 0 };
const price = { input: 2, output: 10 };
const slowly = { content: "word ".repeat(2000), delivery: { chunkSize: 5, latency: 100 } };
const patiently = { timeout: 60_000, interval: 100 };

const clis = [
  {
    cli: "claude",
    shell: (command, content?) => toolCall("Bash", { command }, content),
    structured: (value) => toolCall("StructuredOutput", value),
    wider: { allowedTools: ["Bash"] },
    store: "claude/projects",
  },
  {
    cli: "codex",
    shell: (cmd, content?) => toolCall("exec_command", { cmd, yield_time_ms: 30_000 }, content),
    structured: (value) => JSON.stringify(value),
    wider: { sandbox: "danger-full-access" },
    store: "codex/sessions",
  },
];

const joined = (events, type) => events.flatMap((event) => (event.type === type ? event.text : [])).join("");

describe.each(clis)("$cli", ({ cli, shell, structured, wider, store }) => {
  test("answers with its text and reasoning once, and one ending", async () => {
    const { server, solo, keepAs } = await sandbox();
    server.answer([{ content: "Paris is the capital of France.", reasoning: "An easy one." }]);
    const events = await eventsOf((await solo(cli, { price })).stream("cli", "What is the capital of France?"));

    expect(joined(events, "text")).toBe("Paris is the capital of France.");
    expect(joined(events, "reasoning")).toBe("An easy one.");
    expect(events.filter(({ type }) => type === "result" || type === "error")).toHaveLength(1);
    expect(events.at(-1).reply).toMatchObject({
      text: "Paris is the capital of France.",
      usage: oneCall,
      cost: { input: "0.0002", output: "0.0001", total: "0.0003" },
    });
    keepAs(`${cli}-text`);
  });

  test("runs a tool, and answers with the last step's text", async () => {
    const { server, solo, cwd, keepAs } = await sandbox();
    writeFileSync(join(cwd, "note.txt"), "the code is 4711");
    server.answer([shell("cat note.txt", "Let me look."), "It is 4711."]);
    const events = await eventsOf((await solo(cli, wider)).stream("cli", "What is the code?"));

    const [use, result] = events.filter(({ type }) => type.startsWith("tool_"));
    expect(use).toMatchObject({
      type: "tool_use",
      step: 1,
      input: { command: expect.stringContaining("cat note.txt") },
    });
    expect(result).toMatchObject({ type: "tool_result", id: use.id, output: "the code is 4711", isError: false });
    expect(events.findLast(({ type }) => type === "text")).toMatchObject({ text: "It is 4711.", step: 2 });
    expect(events.at(-1).reply).toMatchObject({ text: "It is 4711.", usage: { inputTokens: 200, outputTokens: 20 } });
    keepAs(`${cli}-tool`);
  });

  test("edits nothing until the user allows it", async () => {
    const { server, troupeOf, member, cwd, env } = await sandbox();
    // What someone chose for their own sessions is no choice for an unattended one.
    writeFileSync(join(env.CLAUDE_CONFIG_DIR, "settings.json"), '{"permissions":{"defaultMode":"acceptEdits"}}');
    server.answer([shell("touch made.txt"), "Tried.", shell("touch made.txt"), "Done."]);
    const troupe = await troupeOf({ plain: { agent: member(cli) }, wider: { agent: member(cli, wider) } });

    expect((await troupe.ask("plain", "Make a file.")).text).toBe("Tried.");
    expect(existsSync(join(cwd, "made.txt"))).toBe(false);
    await troupe.ask("wider", "Make a file.");
    expect(existsSync(join(cwd, "made.txt"))).toBe(true);
  });

  test("remembers three turns, and counts each turn's usage alone", async () => {
    const { server, solo, keepAs } = await sandbox();
    const turns = [100, 250, 400].map((tokens, index) => ({
      content: `Answer ${index + 1}.`,
      usage: { input_tokens: tokens, output_tokens: tokens / 10 },
    }));
    server.answer(turns);
    const troupe = await solo(cli, { price });
    const replies = [];
    for (const prompt of ["My name is Ada.", "I like tea.", "Who am I?"]) replies.push(await troupe.ask("cli", prompt));

    expect(replies.map(({ text, usage, cost }) => [text, usage.inputTokens, usage.outputTokens, cost.total])).toEqual([
      ["Answer 1.", 100, 10, "0.0003"],
      ["Answer 2.", 250, 25, "0.00075"],
      ["Answer 3.", 400, 40, "0.0012"],
    ]);
    expect(JSON.stringify(server.requests[2])).toMatch(/My name is Ada.*Answer 1.*I like tea.*Answer 2.*Who am I/);
    keepAs(`${cli}-three-turns`);

    await troupe.ask("cli", "And I?", { conversation: "other" });
    expect(JSON.stringify(server.requests[3])).not.toContain("My name is Ada");
  });

  test("reports an API error without the key, and takes the next turn", async () => {
    const { server, solo, keepAs } = await sandbox();
    server.answer([{ status: 401, error: { type: "authentication_error", message: `${key} is wrong` } }, "Back."]);
    const troupe = await solo(cli);

    const error = await troupe.ask("cli", "Hello?").catch((thrown) => thrown);
    expect(error).toMatchObject({ code: "auth", status: 401, message: expect.stringContaining("[redacted] is wrong") });
    expect((await troupe.ask("cli", "Hello again?")).text).toBe("Back.");
    keepAs(`${cli}-api-error`);
  });

  test.each([
    [429, "rate_limited", { message: "Slow down", type: "rate_limit_error" }],
    [500, "provider_error", { message: "Boom", type: "api_error" }],
    [503, "provider_error", { message: "Full", code: "server_is_overloaded" }],
    [413, "context_overflow", { message: "Too large", type: "request_too_large" }],
    [400, "context_overflow", { message: "prompt is too long: 9 tokens > 8 maximum", code: "context_length_exceeded" }],
  ])("gives a %i the code %s", async (status, code, error) => {
    const { server, solo } = await sandbox();
    server.answer([{ status, error }]);
    await expect((await solo(cli)).ask("cli", "Hello?")).rejects.toMatchObject({ code, retryable: status >= 429 });
  });

  test("repeats a failed call maxRetries times", async () => {
    const { server, solo } = await sandbox();
    server.answer([{ status: 500, error: { message: "Boom" } }]);
    await expect((await solo(cli, { maxRetries: 1 })).ask("cli", "Hi")).rejects.toThrow(`${cli} failed`);
    expect(server.requests).toHaveLength(2);
  });

  test("gives up on a server that refuses connections", async () => {
    const { solo } = await sandbox({ modelUrl: await refusingUrl() });
    await expect((await solo(cli)).ask("cli", "Hello?")).rejects.toMatchObject({ code: "connection" });
  });

  test("gives structured output, and asks again for one that only we can tell is wrong", async () => {
    const { server, solo, env, keepAs } = await sandbox();
    server.answer([structured({ name: "Ada", year: 1816 }), structured({ name: "Ada", year: 1815 })]);
    const output = z.object({ name: z.string(), year: z.int().refine((year) => year % 2 === 1, "must be odd") });
    const reply = await (await solo(cli)).ask("cli", "Who wrote the first program?", { output });

    expect(reply).toMatchObject({ parsed: { name: "Ada", year: 1815 }, usage: { inputTokens: 200 } });
    const [first, second] = server.requests;
    const sent = first.text?.format.schema ?? first.tools.find(({ name }) => name === "StructuredOutput").input_schema;
    expect(sent.required).toEqual(["name", "year"]);
    expect(userTexts(second).join()).toMatch(/first program.*must be odd/s);
    expect(readdirSync(env.TMPDIR).filter((name) => name.startsWith("troupe"))).toEqual([]);
    keepAs(`${cli}-structured`);
  });

  test("takes a list at the root, and a schema that its flag would refuse", async () => {
    const { server, solo } = await sandbox();
    server.answer([structured({ value: ["a", "b"] }), '["a", 1]']);
    const troupe = await solo(cli);
    expect((await troupe.ask("cli", "List.", { output: z.array(z.string()) })).parsed).toEqual(["a", "b"]);
    expect((await troupe.ask("cli", "Pair.", { output: z.tuple([z.string(), z.int()]) })).parsed).toEqual(["a", 1]);
  });

  test("fails when the CLI succeeds without the structured output", async () => {
    const { server, solo } = await sandbox();
    server.answer(["I would rather chat."]);
    const asked = (await solo(cli)).ask("cli", "Who?", { output: { shape: { name: "string" } } });
    await expect(asked).rejects.toMatchObject({ code: "invalid_output" });
  });

  test("leaves no process after a cancel in mid-tool", async () => {
    const { server, solo } = await sandbox();
    server.answer([shell("tail -f /dev/null")]);
    const troupe = await solo(cli, wider);
    const token = await troupe.tell("cli", "Wait.");
    const started = await vi.waitFor(() => {
      const tree = descendantsOf(process.pid);
      expect(tree.map(({ command }) => command)).toContain("tail -f /dev/null");
      return tree;
    }, patiently);

    expect(await troupe.cancel("cli", token)).toBe(true);
    expect(await troupe.poll("cli", token)).toMatchObject({ status: "failed", error: { code: "cancelled" } });
    await troupe.close();
    expect(stillRunning(started)).toEqual([]);
  });

  test("goes on with a conversation whose first turn was interrupted", async () => {
    const { server, solo, runs, keepAs } = await sandbox();
    server.answer([slowly, "You are Ada."]);
    const troupe = await solo(cli);
    const first = troupe.ask("cli", "My name is Ada.").catch((error) => error.code);
    await vi.waitFor(() => {
      expect(server.requests).toHaveLength(1);
      expect(runs[0].stdout.join("")).toMatch(/"init"|thread.started/);
    }, patiently);
    await troupe.interrupt("cli");

    expect(await first).toBe("cancelled");
    expect((await troupe.ask("cli", "Who am I?")).text).toBe("You are Ada.");
    expect(userTexts(server.requests.at(-1)).join()).toContain("My name is Ada.");
    keepAs(`${cli}-interrupted`);
  });

  test("says so when the CLI has lost the conversation, until a reset", async () => {
    const { server, solo, home, keepAs } = await sandbox();
    server.answer(["Hello.", "Hello anew."]);
    const troupe = await solo(cli);
    await troupe.ask("cli", "Hi.");
    rmSync(join(home, store), { recursive: true });

    const lost = { code: "not_found", message: expect.stringContaining("Reset the conversation") };
    await expect(troupe.ask("cli", "Still there?")).rejects.toMatchObject(lost);
    await expect(troupe.ask("cli", "And now?")).rejects.toMatchObject(lost);
    await troupe.reset("cli");
    expect((await troupe.ask("cli", "Hi.")).text).toBe("Hello anew.");
    keepAs(`${cli}-lost`);
  });

  test.each([
    ["a flag", "--help"],
    ["shell syntax", "$(touch made.txt) `touch made.txt` $HOME"],
    ["@file", "Look at @secret.txt please"],
    ["/command", "/context"],
    ["odd characters", 'a\u2028b\r\n"c" \\n 🎭'],
    ["1 MB", "0123456789abcde ".repeat(65_536)],
  ])("sends a prompt with %s as it is", async (_, prompt) => {
    const { server, solo, cwd } = await sandbox();
    writeFileSync(join(cwd, "secret.txt"), "the-hidden-words");
    server.answer(["Seen."]);

    expect((await (await solo(cli)).ask("cli", prompt)).text).toBe("Seen.");
    expect(userTexts(server.requests[0]).includes(prompt)).toBe(true);
    expect(JSON.stringify(server.requests).includes("the-hidden-words")).toBe(false);
    expect(readdirSync(cwd)).toEqual(["secret.txt"]);
  });

  test("passes on images, text files and the caller's earlier turns, also on resume", async () => {
    const { server, solo } = await sandbox();
    server.answer(["A dot."]);
    const troupe = await solo(cli);
    const image = { type: "image", data: png };
    const file = { type: "file", filename: "a.txt", data: Buffer.from("words in a file") };
    const messages = [{ role: "assistant", content: "Said before." }];
    await troupe.ask("cli", [{ type: "text", text: "What is it?" }, image, file], { messages });
    await troupe.ask("cli", [image]);

    expect(userTexts(server.requests[0]).join()).toMatch(/Said before.*What is it.*words in a file/s);
    expect(server.requests.map((sent) => JSON.stringify(sent).split("iVBORw0KGgo").length - 1)).toEqual([1, 2]);
  });

  test("follows its model, effort and instructions, also when a request changes them", async () => {
    const { server, solo } = await sandbox();
    server.answer(["Yes."]);
    const [model, other] = cli === "claude" ? ["claude-sonnet-4-6", "claude-opus-4-6"] : ["mock-a", "mock-b"];
    const instructions = '--be "brief"\n\\ true \x7f 🎭';
    const troupe = await solo(cli, { model, effort: "low", instructions });
    await troupe.ask("cli", "One.");
    await troupe.ask("cli", "Two.", { overrides: { model: other, reasoningEffort: "high", instructions: "Rhyme." } });

    const [first, second] = server.requests.map((sent) => JSON.stringify(sent));
    expect(server.requests.map((sent) => sent.model)).toEqual([model, other]);
    expect(first).toContain(JSON.stringify(instructions));
    expect(first).toContain('"effort":"low"');
    expect(second).toContain("Rhyme.");
    expect(second).toContain('"effort":"high"');
  });

  test("reports the exit code and stderr when the CLI refuses its args", async () => {
    const { solo } = await sandbox();
    const asked = (await solo(cli, { args: ["--no-such-flag"] })).ask("cli", "Hi.");
    await expect(asked).rejects.toThrow(/exited with code [12]\. The end of its stderr:\n.*--no-such-flag/);
  });
});
