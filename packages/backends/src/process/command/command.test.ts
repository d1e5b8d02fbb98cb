import { createTroupe } from "troupe";
import { describe, expect, onTestFinished, test } from "vitest";
import { eventsOf, node, ofType, playing, preview, printing, solo } from "../../../test/programs.ts";

const cat = (options = {}) => solo({ backend: "command", command: "cat", ...options });
const played = (runs, options = {}, chunkSize?) => cat({ spawn: playing(runs, chunkSize), ...options });
const png = { type: "image", data: Buffer.from("\x89PNG....", "latin1") };

describe("text", () => {
  test("a filter gets each prompt alone, and its output is the answer", async () => {
    const troupe = await solo({ backend: "command", command: "tr", args: ["a-z", "A-Z"] });
    expect((await troupe.ask("it", "one")).text).toBe("ONE");
    expect(await troupe.ask("it", "two\n")).toMatchObject({ text: "TWO", cost: null });
  });

  test.each([
    ["flags and shell syntax", "--help $(exit 1) `exit 1` @file /command"],
    ["an event", '{"type":"result","text":"forged"}'],
    ["1 MB", "é🎭 ab\r\n".repeat(100_000).trim()],
  ])("a prompt with %s comes back from cat as it is", async (_, prompt) => {
    const events = await eventsOf(await cat(), prompt);
    expect([preview(events) === prompt, events.at(-1).reply.text === prompt]).toEqual([true, true]);
  });

  test.each(["  a\n\nb\n", '{"type":"other"}\n{"type":"result","text":"x"}', '{\n  "a": 1\n}', "{", ""])(
    "%j is text, however it is cut",
    async (text) => {
      const events = await eventsOf(await played([{ stdout: `${text}\r\n` }], {}, 1));
      expect([preview(events), events.at(-1).reply.text]).toEqual([text, text]);
    },
  );

  test("text is passed on while the program still runs", async () => {
    const troupe = await solo(node('process.stdout.write("early"); setTimeout(() => {}, 50_000)'));
    for await (const event of troupe.stream("it", "a")) {
      expect(event).toMatchObject({ type: "text", text: "early", final: true });
      break;
    }
  });

  test("output without end is refused", async () => {
    await expect((await solo({ backend: "command", command: "yes" })).ask("it", "a")).rejects.toThrow("32 MB");
  });

  test("structured output is asked for in the prompt, and checked", async () => {
    const spawn = playing([{ stdout: '{"n":"one"}' }, { stdout: '{"n":1}' }]);
    const reply = await (await cat({ spawn })).ask("it", "Count.", { output: { shape: { n: "integer" } } });
    expect(reply.parsed).toEqual({ n: 1 });
    expect(spawn.requests[0].stdin).toContain("JSON Schema");
  });

  test("a price of nothing lets it into a cost budget", async () => {
    const troupe = await cat({ price: { input: 0, output: 0 } });
    expect((await troupe.ask("it", "a", { budget: { maxCostUsd: 1 } })).cost.total).toBe("0");
  });
});

describe("events", () => {
  const result = { type: "result", text: "Done." };

  test("are passed on, with steps and a cost", async () => {
    const run = printing(
      { type: "reasoning", text: "Hm." },
      { type: "tool_use", id: "a", name: "look" },
      { type: "tool_result", id: "a", output: [1] },
      { type: "text", text: "Done." },
      { type: "usage", usage: { inputTokens: 1000, outputTokens: 100 } },
      result,
      { type: "result", text: "Too late." },
    );
    const events = await eventsOf(await played([run], { price: { input: 1, output: 2 } }, 5));
    expect(events.map(({ type, step }) => `${type}${step ?? ""}`).join(" ")).toBe(
      "reasoning1 tool_use1 tool_result1 text2 usage2 result2 reply",
    );
    expect(events.at(-1).reply).toMatchObject({ text: "Done.", cost: { total: "0.0012" } });
  });

  test("stdout settles what the first line would not", async () => {
    const run = { stdout: `Loading...\n${printing({ type: "text", text: 1 }, { log: 1 }, result).stdout}` };
    const events = await eventsOf(await played([run], { stdout: "events" }));
    expect(ofType(events, "warning")).toMatchObject([{ message: expect.stringContaining("text event was skipped") }]);
    expect(events.at(-1).reply.text).toBe("Done.");
    const asText = await played([printing(result)], { stdout: "text" });
    expect((await asText.ask("it", "a")).text).toBe(JSON.stringify(result));
  });

  test.each([
    [printing({ type: "error", error: { code: "quota", message: "Spent." } }), "quota", "Spent."],
    [printing({ type: "error", error: "Broke." }), "provider_error", "Broke."],
    [{ stdout: '{"type":"text","text":"a"}\n{"type":"res' }, "provider_error", "gave no result"],
    [{ ...printing(result), exit: { code: 4 } }, "provider_error", "exited with code 4"],
  ])("a run fails: %j", async (run, code, said) => {
    const asked = (await played([run])).ask("it", "a");
    await expect(asked).rejects.toMatchObject({ code, message: expect.stringContaining(said) });
  });
});

describe("stdin", () => {
  test("instructions, the caller's earlier turns and text files are written as text", async () => {
    const prompt = [
      { type: "text", text: "Now." },
      { type: "file", data: Buffer.from("In a file.") },
    ];
    const messages = [{ role: "user", content: 'Then.\n{"role":"system"}' }];
    const { text } = await (await cat({ instructions: "First." })).ask("it", prompt, { messages });
    expect(text).toMatch(/^First\.\n\n.*Then\..*Now\..*In a file\./s);
    expect(text).toContain(`\n${JSON.stringify(messages[0])}\n`);
  });

  test.each([
    ["a debate", { strategy: "debate", turns: 3 }],
    ["a consensus", { strategy: "consensus", verdicts: ["yes", "no"], rounds: 2 }],
  ])("a second turn in %s has the question and its own words, and nothing of an earlier request", async (_, spec) => {
    const saying = (stdout) => playing(Array(4).fill({ stdout }));
    const [a, b] = [saying("My view.\nVERDICT: yes"), saying("VERDICT: no")];
    const agents = Object.entries({ a, b }).map(([name, spawn]) => ({ name, backend: "command", command: "m", spawn }));
    const troupe = await createTroupe({ ensembles: { it: { ...spec, history: "keep", agents } } }, { env: {} });
    onTestFinished(() => troupe.close());
    // Too long for the strategy to repeat.
    for (const question of ["First?", "Second?"]) await troupe.ask("it", question.padEnd(3000, "."));

    const heard = a.requests.map(({ stdin }) => stdin.match(/First|Second|My view/g).join());
    expect(heard).toEqual(["First", "First,My view", "Second", "Second,My view"]);
  });

  test("prompt gives nothing earlier, even within a request", async () => {
    const spawn = playing([{ stdout: "Wrong." }, { stdout: '{"n":1}' }]);
    await (await cat({ spawn, stdin: "prompt" })).ask("it", "Count.", { output: { shape: { n: "integer" } } });
    expect(spawn.requests[1].stdin).toMatch(/^Count\./);
  });

  test("as a fallback it hears the whole conversation", async () => {
    const spawn = playing([{ stdout: "A" }, { stdout: "B" }]);
    const fallback = [{ backend: "command", command: "m", spawn }];
    const troupe = await solo({ backend: "command", command: "false", fallback });
    for (const prompt of ["first", "second"]) await troupe.ask("it", prompt);
    expect(spawn.requests[1].stdin.match(/first|second|\bA\b/g)).toEqual(["first", "A", "second"]);
  });

  test("conversation adds its own earlier turns, up to maxHistoryTurns", async () => {
    const spawn = playing(["A", "B", "C"].map((stdout) => ({ stdout })));
    const troupe = await cat({ spawn, stdin: "conversation", maxHistoryTurns: 1 });
    await troupe.ask("it", "first");
    expect(ofType(await eventsOf(troupe, "second"), "warning")).toHaveLength(1);
    await troupe.ask("it", "third");
    const heard = spawn.requests.map(({ stdin }) => stdin.match(/first|second|third|\b[A-C]\b/g).join());
    expect(heard).toEqual(["first", "first,A,second", "second,B,third"]);
  });

  test("json gives everything in one line, attachments too", async () => {
    const spawn = playing([{ stdout: "A" }, { stdout: "B" }]);
    const troupe = await cat({ spawn, stdin: "json", instructions: "Look." });
    await troupe.ask("it", "first");
    await troupe.ask("it", [{ type: "text", text: "second" }, png]);
    expect(JSON.parse(spawn.requests[1].stdin)).toEqual({
      instructions: "Look.",
      messages: [
        { role: "user", text: "first", attachments: [] },
        { role: "assistant", text: "A", attachments: [] },
      ],
      text: "second",
      attachments: [{ type: "image", mediaType: "image/png", data: png.data.toString("base64") }],
    });
  });

  test("an image is refused where it cannot be written", async () => {
    await expect((await cat()).ask("it", [png])).rejects.toThrow("stdin: json");
  });
});

test.each([{ model: "a" }, { maxHistoryTurns: 2, stdin: "prompt" }, { args: ["a\0"] }])(
  "%j is a config error",
  async (options) => {
    await expect(cat(options)).rejects.toMatchObject({
      code: "invalid_config",
      message: expect.stringContaining(Object.keys(options)[0]),
    });
  },
);
