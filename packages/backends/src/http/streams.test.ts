import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { provider, stream, troupeOf } from "../../test/provider/server.ts";
import { chunk, dialects, eventsOf, frame, sse } from "../../test/provider/streams.ts";

const joined = (events) => events.map(({ text }) => text).join("");
const firstStep = (events) => events.filter(({ step }) => step === 1);
const prose = fc.string({
  unit: fc.oneof(
    fc.constantFrom("\n", "\r", '"', "\\", "data: ", "[DONE]", "😀", "\u2028"),
    fc.string({ unit: "grapheme", maxLength: 2 }),
  ),
});
const calls = fc.array(
  fc.record({
    name: fc.constantFrom("a", "b"),
    input: fc.dictionary(fc.constantFrom("x", "y"), prose, { noNullPrototype: true }),
  }),
  { maxLength: 3 },
);
const keepAlives = [
  "",
  ": ping\n\n",
  ":\n",
  "\n\n",
  "data:\n\n",
  "data: ping\n\n",
  "event: ping\ndata: {}\n\n",
  'data: {"type":"ping"}\n\n',
  "data: null\n\n",
  "retry: 5\nid: 1\n\n",
];

describe.each(dialects)("%s", (dialect) => {
  test("any answer survives any framing, keep-alives and chunking", async () => {
    let answer = () => {};
    const server = await provider((response, request) => answer(response, request));
    const { run } = await troupeOf(server.member(dialect, { maxRetries: 0 }));
    const framing = fc.record({
      newline: fc.constantFrom("\n", "\r\n", "\r"),
      bom: fc.constantFrom("", "\ufeff"),
      field: fc.constantFrom("data: ", "data:"),
      spread: fc.boolean(),
      lastBlankLine: fc.boolean(),
      noise: fc.array(fc.constantFrom(...keepAlives), { minLength: 1 }),
      sizes: fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 }),
    });
    const property = fc.asyncProperty(
      fc.record({ text: prose, reasoning: prose, calls }).filter(({ text, calls }) => text.trim() || calls.length > 0),
      framing,
      async (said, form) => {
        answer = async (response, request) => {
          answer = () => "Next.";
          const frames = request.events(said).map((event, at) => {
            const data = typeof event === "string" ? event : JSON.stringify(event, null, form.spread ? 1 : 0);
            return `${form.noise[at % form.noise.length]}${data
              .split("\n")
              .map((line) => form.field + line)
              .join("\n")}\n\n`;
          });
          const wire = frames.join("").slice(0, form.lastBlankLine ? undefined : -2);
          const bytes = Buffer.from(form.bom + wire.replaceAll("\n", form.newline));
          for (let at = 0, piece = 0; at < bytes.length; piece++) {
            const end = at + form.sizes[piece % form.sizes.length] * (piece > 50 ? 50 : 1);
            response.write(bytes.subarray(at, end));
            at = end;
            await nextEventLoopTurn();
          }
          response.end();
        };
        const { of, reply, error } = await run("Hi", { ephemeral: true });
        expect(error).toBeUndefined();
        expect(joined(firstStep(of("text")))).toBe(said.text);
        expect(joined(firstStep(of("reasoning")))).toBe(said.reasoning);
        expect(of("tool_use").map(({ name, input }) => ({ name, input }))).toEqual(said.calls);
        expect(reply.text).toBe(said.calls.length ? "Next." : said.text);
        expect(of("usage")[0].usage).toMatchObject({ inputTokens: 10, outputTokens: 5 });
      },
    );
    await fc.assert(property, { seed: 7, numRuns: 40 });
  });

  test("a stream cut anywhere is the whole answer or a connection error, never a short answer", async () => {
    const text = "One, two and three.";
    const wire = sse(eventsOf(dialect, { text }));
    let cut = 0;
    const server = await provider(
      (response) =>
        void (cut % 2
          ? response.end(wire.slice(0, cut))
          : response.write(wire.slice(0, cut), () => response.destroy())),
    );
    const { run } = await troupeOf(server.member(dialect, { maxRetries: 0 }));
    const outcomes = new Set();
    for (cut of [0, 1, wire.length, ...fc.sample(fc.nat(wire.length), { seed: 3, numRuns: 40, unbiased: true })]) {
      const { reply, error } = await run("Hi", { ephemeral: true });
      outcomes.add(reply?.text ?? error.code);
    }
    expect(outcomes).toEqual(new Set([text, "connection"]));
  });

  test("fields of the wrong type never crash the decoder", async () => {
    let events = [];
    const server = await provider((response) => void response.end(sse(events)));
    server.settings.strict = false;
    const { run } = await troupeOf(server.member(dialect, { maxRetries: 0, maxSteps: 2 }));
    const sound = JSON.stringify(eventsOf(dialect, { text: "Hi", reasoning: "Hm", calls: [{ name: "a" }] }));
    const property = fc.asyncProperty(
      fc.nat(11),
      fc.integer({ min: 5, max: 23 }),
      fc.constantFrom(null, -1, 1.5, "x", [], [null], {}, true),
      async (offset, every, junk) => {
        let seen = offset;
        events = JSON.parse(sound, (key, value) => (/^[a-z]/.test(key) && seen++ % every === 0 ? junk : value));
        const { error } = await run("Hi", { ephemeral: true });
        expect(error?.cause).toBeUndefined();
        expect(error?.message ?? "").not.toMatch(/cannot be read|Cannot read|not a function|not iterable|backend sent/);
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 60 });
  });

  test("plain JSON in place of a stream is read, and shown as one delta", async () => {
    const whole = {
      responses: eventsOf("responses", { text: "Whole." }).at(-1).response,
      chat: { choices: [{ message: { content: "Whole." }, finish_reason: "stop" }], usage: { prompt_tokens: 10 } },
      anthropic: { content: [{ type: "text", text: "Whole." }], stop_reason: "end_turn", usage: { input_tokens: 10 } },
    }[dialect];
    const server = await provider(stream(`\n\n${JSON.stringify(whole, null, 2)}`));
    const { reply, of } = await (await troupeOf(server.member(dialect))).run();
    expect(reply).toMatchObject({ text: "Whole.", usage: { inputTokens: 10 } });
    expect(of("text")).toMatchObject([{ text: "Whole.", final: true }]);
  });

  test.each([
    ["an event", frame({ type: "error", error: { message: "It broke." } })],
    ["an event that is not JSON", "event: error\ndata: It broke.\n\n"],
    ["a bare line", ': hello\n\n{"error":{"message":"It broke."}}\n'],
    ["a JSON body", '{"error":{"message":"It broke."}}'],
    ["an HTML page", "<html><head><title>It broke.</title></head><body>…</body></html>"],
  ])("an error inside a 200, as %s, fails the turn", async (_, wire) => {
    const server = await provider(stream(wire));
    const error = await (await troupeOf(server.member(dialect))).failure();
    expect(error).toMatchObject({ code: "provider_error", message: expect.stringContaining("It broke") });
    expect(error.message).not.toContain("<");
  });

  test("the closing event ends the call, even if the server keeps the socket open", async () => {
    const server = await provider((response, { events }) => void response.write(sse(events({ text: "Done." }))));
    expect((await (await troupeOf(server.member(dialect))).ask()).text).toBe("Done.");
  });

  test("an event that is not JSON fails the call, since it may have held text", async () => {
    const frames = eventsOf(dialect, { text: "One, two and three." }).map(frame);
    const server = await provider(stream(frames.with(3, 'data: {"broken\n\n').join("")));
    expect((await (await troupeOf(server.member(dialect))).failure()).code).toBe("connection");
  });
});

test.each([
  ["a finish reason", "chat", [chunk({ content: "Hi" }, "stop")]],
  ["[DONE]", "chat", [chunk({ content: "Hi" }), "[DONE]"]],
  ["[DONE]", "responses", [{ type: "response.output_text.delta", delta: "Hi" }, "[DONE]"]],
  ["a stop reason", "anthropic", eventsOf("anthropic", { text: "Hi" }).slice(0, -1)],
  ["the closing event", "anthropic", eventsOf("anthropic", { text: "Hi" }).toSpliced(-2, 1)],
])("%s alone ends a %s stream", async (_, dialect, events) => {
  const server = await provider(stream(events));
  expect((await (await troupeOf(server.member(dialect))).ask()).text).toBe("Hi");
});

test("an event of more than 32 MB is refused, and not retried", async () => {
  const server = await provider(stream(`data: ${"x".repeat(33 * 1024 * 1024)}`));
  const error = await (await troupeOf(server.member("chat"))).failure();
  expect(error).toMatchObject({ code: "provider_error", message: expect.stringContaining("32 MB") });
  expect(server.requests).toHaveLength(1);
});

const piece = (index, id, name, text) => ({ index, id, function: { name, arguments: text } });
const _ = undefined;

test.each([
  ["no index", [piece(_, "1", "a", '{"x"'), piece(_, _, _, ":1}"), piece(_, "2", "b", "{}")]],
  ["index 0 for all", [piece(0, "1", "a", '{"x"'), piece(0, _, _, ":1}"), piece(0, "2", "b", "")]],
  ["no ids", [piece(0, _, "a", '{"x":1}'), piece(1, _, "b", "")]],
  ["neither", [piece(_, _, "a", '{"x":1}'), piece(_, "", "b", " ")]],
  ["one id for all", [piece(0, "1", "a", '{"x":1}'), piece(1, "1", "b", "{}")]],
  ["a new id in each piece", [piece(0, "1", "a", '{"x"'), piece(0, "2", _, ":1}"), piece(1, "3", "b", "")]],
  ["a new index in each piece", [piece(0, "1", "a", '{"x"'), piece(1, _, _, ":1}"), piece(2, "2", "b", "")]],
  ["the name in each piece", [piece(0, "1", "a", '{"x"'), piece(0, "1", "a", ":1}"), piece(1, "2", "b", "")]],
  [
    "pieces in turn",
    [piece(1, "1", "a", '{"x"'), piece(2, "2", "b", "{"), piece(1, "", "", ":1}"), piece(2, _, _, "}")],
  ],
  ["the whole call again", [piece(0, "1", "a", '{"x":1}'), piece(0, "1", "a", '{"x":1}'), piece(1, "2", "b", "")]],
  ["{} before the arguments", [piece(0, "1", "a", "{}"), piece(0, _, _, '{"x":1}'), piece(1, "2", "b", "")]],
  ["arguments as an object", [piece(0, "1", "a", { x: 1 }), piece(1, "2", "b", null)]],
])("Chat tool calls are read with %s, and a finish reason of stop", async (_name, pieces) => {
  const server = await provider(
    stream([...pieces.map((one) => chunk({ tool_calls: [one] })), chunk({}, "stop")]),
    "Done.",
  );
  const { of, reply } = await (await troupeOf(server.member("chat"))).run();
  expect(of("tool_use").map(({ name, input }) => [name, input])).toEqual([
    ["a", { x: 1 }],
    ["b", {}],
  ]);
  expect(reply.text).toBe("Done.");
});
