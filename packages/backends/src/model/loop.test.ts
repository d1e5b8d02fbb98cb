import { systemClock } from "@troupe/core";
import { createTroupe, defineTool } from "troupe";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { fail, provider, troupeOf } from "../../test/provider/server.ts";
import { dialects } from "../../test/provider/streams.ts";
import { createCatalog } from "../catalog.ts";

const png = Buffer.from("\x89PNG\r\n\x1a\nrest", "latin1").toString("base64");
const pdf = Buffer.from("%PDF-1.7 rest").toString("base64");
const weather = (run = ({ city }) => `Sunny in ${city}`) =>
  defineTool({
    name: "weather",
    description: "Forecasts.",
    input: z.object({ city: z.string(), days: z.int().optional() }),
    run,
  });
const callWeather = { calls: [{ name: "weather", input: { city: "Oslo" } }] };
const lastSent = ({ input, messages }) => (input ?? messages).at(-1);

describe.each(dialects)("%s", (dialect) => {
  test("streams an answer as final text, with its usage and cost", async () => {
    const server = await provider({
      reasoning: "Hm.",
      text: "Hello there.",
      usage: { input: 1000, cached: 400, output: 20 },
    });
    const price = { input: 1.1, cachedInput: "0.11", output: 4.4 };
    const { events, reply } = await (await troupeOf(server.member(dialect, { price }))).run();
    expect(events.map(({ type, final }) => (final ? "final" : type))).toEqual([
      "reasoning",
      "final",
      "final",
      "usage",
      "result",
      "reply",
    ]);
    expect(reply).toMatchObject({
      text: "Hello there.",
      usage: { inputTokens: 1000, cachedInputTokens: 400, outputTokens: 20 },
      cost: { input: "0.000704", output: "0.000088", cachedDiscount: "0.000396", total: "0.000792" },
    });
  });

  test("runs tools, and gives the model an error for each call that goes wrong", async () => {
    const calls = [
      ...callWeather.calls,
      { name: "nope" },
      { name: "weather", input: { city: 7 } },
      { name: "weather", input: { city: "Mars" } },
    ];
    const server = await provider({ text: "Looking.", calls }, "Sunny.");
    const tool = weather(({ city }) => (city === "Mars" ? Promise.reject(new Error("Too far")) : `Sunny in ${city}`));
    const { of, reply } = await (await troupeOf(server.member(dialect, { tools: [tool] }))).run();
    expect(server.requests[1].text).toMatch(/Sunny in Oslo.*no tool.*Invalid arguments.*Too far/);
    expect(of("tool_result").filter(({ isError }) => isError)).toHaveLength(3);
    expect(of("text").filter(({ final }) => final)).toEqual([]);
    expect(reply).toMatchObject({ text: "Sunny.", usage: { inputTokens: 20 } });
    const [sent] = server.bodies[0].tools;
    expect(
      { responses: sent.parameters, chat: sent.function?.parameters, anthropic: sent.input_schema }[dialect].required,
    ).toEqual(dialect === "anthropic" ? ["city"] : ["city", "days"]);
  });

  test("stops at maxSteps without running the last calls, and the next turn works", async () => {
    const run = vi.fn(() => "Rain");
    const server = await provider(callWeather, callWeather, "Next.");
    const { failure, ask } = await troupeOf(server.member(dialect, { tools: [weather(run)], maxSteps: 2 }));
    expect(await failure()).toMatchObject({ code: "max_steps", partial: { usage: { inputTokens: 20 } } });
    expect(run).toHaveBeenCalledTimes(1);
    expect((await ask()).text).toBe("Next.");
  });

  test.each([false, true])("never runs the calls of a cut answer (allowTruncated: %s)", async (allowTruncated) => {
    const run = vi.fn();
    const server = await provider({ ...callWeather, text: "I will", cut: true }, "Next.");
    const troupe = await troupeOf(server.member(dialect, { tools: [weather(run)], allowTruncated }));
    const { reply, error } = await troupe.run();
    expect(reply?.stopReason ?? error.code).toBe(allowTruncated ? "max_tokens" : "truncated");
    expect(reply ?? error.partial).toMatchObject({ text: "I will", usage: { outputTokens: 5 } });
    expect(run).not.toHaveBeenCalled();
    expect((await troupe.ask()).text).toBe("Next.");
  });

  test("sends a tool's image where this API takes it", async () => {
    const server = await provider(callWeather, "A map.");
    await (await troupeOf(server.member(dialect, { tools: [weather(() => ({ type: "image", data: png }))] }))).ask();
    const url = `data:image/png;base64,${png}`;
    const last = lastSent(server.bodies[1]);
    const [image, expected] = {
      responses: () => [last.output.at(-1), { type: "input_image", image_url: url }],
      chat: () => [
        { role: last.role, ...last.content.at(-1) },
        { role: "user", image_url: { url } },
      ],
      anthropic: () => [last.content[0].content.at(-1), { source: { media_type: "image/png", data: png } }],
    }[dialect]();
    expect(image).toMatchObject(expected);
  });

  test("sends images, PDFs and text files", async () => {
    const server = await provider("Seen.");
    const link = "https://a.example/cat.jpg";
    await (await troupeOf(server.member(dialect))).ask([
      { type: "image", data: Buffer.from(png, "base64"), mediaType: "image/jpeg" },
      { type: "image", url: link },
      { type: "file", url: `data:application/pdf;base64,${pdf}`, filename: "a.pdf" },
      { type: "file", data: Buffer.from("Notes é"), filename: "a.md" },
    ]);
    const [image, file, passage] = [
      `data:image/png;base64,${png}`,
      `data:application/pdf;base64,${pdf}`,
      '<file name="a.md">\nNotes é\n</file>',
    ];
    expect(lastSent(server.bodies[0]).content).toMatchObject(
      {
        responses: [
          { image_url: image },
          { image_url: link },
          { type: "input_file", filename: "a.pdf", file_data: file },
          { text: passage },
        ],
        chat: [
          { image_url: { url: image } },
          { image_url: { url: link } },
          { file: { filename: "a.pdf", file_data: file } },
          { text: passage },
        ],
        anthropic: [
          { source: { media_type: "image/png", data: png } },
          { source: { url: link } },
          { type: "document", source: { data: pdf } },
          { source: { data: "Notes é" } },
        ],
      }[dialect],
    );
  });

  test("asks for structured output in one request only, and unwraps it", async () => {
    const server = await provider((_, { body }) => {
      const { schema } = body.text?.format ?? body.response_format?.json_schema ?? body.output_config?.format ?? {};
      return schema ? JSON.stringify({ [schema.required[0]]: [{ name: "Ada", born: 1815 }] }) : "Plain.";
    });
    const { run, ask } = await troupeOf(server.member(dialect, dialect === "anthropic" ? {} : { verbosity: "low" }));
    const { reply, of } = await run("Who?", {
      output: z.array(z.object({ name: z.string(), born: z.int().optional() })),
    });
    expect(reply.parsed).toEqual([{ name: "Ada", born: 1815 }]);
    expect(of("partial").length).toBeGreaterThan(1);
    expect(of("text").filter(({ final }) => final)).toEqual([]);
    expect((await ask()).text).toBe("Plain.");
    if (dialect === "responses")
      expect(server.bodies[0].text).toMatchObject({ verbosity: "low", format: { strict: true } });
  });

  test("repairs an answer that does not fit, a bounded number of times", async () => {
    const output = { shape: { year: "integer" } };
    const server = await provider('{"year":"soon"}', 'Sure!\n```json\n{"year":1815}\n```', "No.");
    const { run, failure } = await troupeOf(server.member(dialect, { output, maxSteps: 1 }));
    const { reply, of } = await run();
    expect([reply.parsed, of("discard").length, of("result")[0].step]).toEqual([{ year: 1815 }, 1, 2]);
    expect(JSON.stringify(lastSent(server.bodies[1]))).toMatch(/could not be used.*year/);
    expect((await failure()).code).toBe("invalid_output");
    expect(server.requests).toHaveLength(5);
  });

  test("teaches the schema to a server that has no response format", async () => {
    const server = await provider(
      fail(400, { error: { message: "json_schema is not supported by this model" } }),
      "[1, 2]",
    );
    const { ask, warnings } = await troupeOf(server.member(dialect));
    expect((await ask("Count", { output: z.array(z.int()) })).parsed).toEqual([1, 2]);
    expect(server.requests[1].text).toContain("must match this JSON Schema");
    expect(warnings).toHaveLength(1);
  });

  test("sends its options, with overrides for one request and extra on top", async () => {
    const server = await provider("Hi");
    const options = { maxOutputTokens: 5000, temperature: 0, reasoningEffort: "low", headers: { "X-Team": "red" } };
    const extra = { metadata: { user_id: "u" }, stream_options: null };
    const { ask } = await troupeOf(server.member(dialect, { ...options, extra }));
    await ask("1", { overrides: { reasoningEffort: "high" } });
    await ask("2");
    const effort = (effort) =>
      ({
        responses: { max_output_tokens: 5000, reasoning: { effort } },
        chat: { max_completion_tokens: 5000, reasoning_effort: effort },
        anthropic: { max_tokens: 5000, thinking: { type: "adaptive" }, output_config: { effort } },
      })[dialect];
    expect(server.bodies).toMatchObject([
      { ...effort("high"), temperature: 0, metadata: { user_id: "u" } },
      effort("low"),
    ]);
    expect(server.bodies[0]).not.toHaveProperty("stream_options");
    expect(server.requests[0].headers["x-team"]).toBe("red");
  });

  test("a turn that runs again from its records makes no call, and ends the same", async () => {
    const run = vi.fn(() => "Rain");
    const server = await provider(
      fail(500, "", { "retry-after-ms": "1" }),
      { ...callWeather, reasoning: "Hm." },
      "Rain.",
    );
    const catalog = createCatalog({ env: {} });
    const { backend: name, ...given } = server.member(dialect, { tools: [weather(run)] });
    const backend = catalog.backends.get(name);
    const records = new Map();
    const play = async () => {
      const seen = { events: [], sessions: [] };
      await backend.run({
        ...{ id: "t", prompt: "Hi", messages: [], options: backend.options.parse(given), clock: systemClock },
        ...{ signal: new AbortController().signal, nextStep() {}, checkBudget() {} },
        emit: (event) => ["text", "reasoning"].includes(event.type) || seen.events.push(event),
        checkpoint: (session) => seen.sessions.push(session),
        record: async (key, work) =>
          JSON.parse(records.get(key) ?? records.set(key, JSON.stringify(await work())).get(key)),
      });
      return seen;
    };
    const first = await play();
    await catalog.close();
    expect(await play()).toEqual(first);
    expect([server.requests.length, run.mock.calls.length, first.events.at(-1).text]).toEqual([3, 1, "Rain."]);
    for (const session of first.sessions)
      for (const [at, entry] of session.entries()) expect(first.sessions.at(-1)[at]).toBe(entry);
    expect(JSON.stringify([...records, first])).not.toMatch(/sk-test/);
  });
});

test.each([
  ["chat", { type: "image", data: "./cat.png" }, "not a path"],
  ["chat", { type: "image", data: "" }, "is empty"],
  ["chat", { type: "image", url: "file:///cat.png" }, "not http"],
  ["chat", { type: "image", data: Buffer.from("BM a bitmap") }, "not a JPEG, PNG, GIF or WebP"],
  ["chat", { type: "file", data: Buffer.from("text"), mediaType: "application/pdf" }, "does not begin like one"],
  ["chat", { type: "file", url: "https://a.example/a.pdf" }, "takes no file by URL"],
  [
    "anthropic",
    { type: "file", data: Buffer.from([80, 75, 0, 255]), mediaType: "application/zip" },
    "takes PDF and text",
  ],
])("%s refuses %j before any call", async (dialect, part, text) => {
  const server = await provider("Next.");
  const { failure, ask } = await troupeOf(server.member(dialect));
  expect(await failure([part])).toMatchObject({ code: "invalid_input", message: expect.stringContaining(text) });
  expect(server.requests).toEqual([]);
  expect((await ask()).text).toBe("Next.");
});

test.each([
  ["\xff\xd8\xff\xe0", "jpeg"],
  ["GIF89a", "gif"],
  ["RIFF\n\0\0\0WEBP", "webp"],
])("%j is sniffed as %s", async (head, type) => {
  const server = await provider("Seen.");
  await (await troupeOf(server.member("anthropic"))).ask([{ type: "file", data: Buffer.from(head, "latin1") }]);
  expect(server.bodies[0].messages[0].content).toMatchObject([
    { type: "image", source: { media_type: `image/${type}` } },
  ]);
});

test.each([
  ["pool", (agent) => ({ size: 2, agent })],
  ["debate", (agent) => ({ turns: 2, agents: ["x", "y"].map((name) => ({ ...agent, name })), judge: agent })],
  ["consensus", (agent) => ({ agent, size: 2, verdicts: ["cat", "dog"] })],
  [
    "pipeline",
    (agent) => ({
      stages: [
        { ...agent, name: "x" },
        { ...agent, name: "y", prompt: "{{request}} {{input}}" },
      ],
    }),
  ],
])("in a %s, every member that sees the question sees its image", async (strategy, optionsFor) => {
  const server = await provider("VERDICT: cat");
  const ensemble = { strategy, ...optionsFor(server.member("chat")) };
  const troupe = await createTroupe({ ensembles: { ensemble } }, { env: {} });
  await troupe.ask("ensemble", [
    { type: "text", text: "Which pet?" },
    { type: "image", data: png },
  ]);
  await troupe.close();
  expect(new Set(server.requests.map(({ text }) => text.includes("Which pet?") && text.includes(png)))).toEqual(
    new Set([true]),
  );
});
