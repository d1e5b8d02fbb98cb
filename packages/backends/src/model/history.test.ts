import { describe, expect, test } from "vitest";
import { fail, provider, stream, troupeOf } from "../../test/provider/server.ts";
import { chunk, dialects, eventsOf, sse } from "../../test/provider/streams.ts";

const clock = { name: "clock", description: "Tells the time.", run: () => "noon" };
const thoughtfulCall = { reasoning: "Hm.", text: "Looking.", calls: [{ name: "clock" }] };
const kinds = ({ input }) => input.map(({ type, role }) => role ?? type);
const rewritten =
  (change) =>
  (response, { events }) =>
    void response.end(
      sse(
        events({ text: "Hi" }).map((event) =>
          event.response ? { ...event, response: { ...event.response, ...change } } : event,
        ),
      ),
    );

describe("Responses", () => {
  test("chains, with the instructions on every request", async () => {
    const server = await provider("One.", thoughtfulCall, "Two.");
    const { ask } = await troupeOf(server.member("responses", { instructions: "Be brief.", tools: [clock] }));
    await ask("1");
    await ask("2");
    expect(server.bodies).toMatchObject([
      { instructions: "Be brief.", input: [{ content: "1" }] },
      { instructions: "Be brief.", previous_response_id: "resp_1", input: [{ content: "2" }] },
      { instructions: "Be brief.", previous_response_id: "resp_2", input: [{ call_id: "call_2_0", output: "noon" }] },
    ]);
  });

  test("replays when the server has lost the id, then chains again", async () => {
    const server = await provider(thoughtfulCall, "One.", "Two.");
    const { ask } = await troupeOf(server.member("responses", { tools: [clock], maxRetries: 0 }));
    await ask("1");
    server.memory.responses.clear();
    await ask("2");
    await ask("3");
    expect(server.bodies.map((body) => body.previous_response_id)).toEqual([
      undefined,
      "resp_1",
      "resp_2",
      undefined,
      "resp_4",
    ]);
    expect(kinds(server.bodies[3])).toEqual([
      "user",
      "assistant",
      "function_call",
      "function_call_output",
      "assistant",
      "user",
    ]);
    expect(server.bodies[3].input.flatMap(({ phase }) => phase ?? [])).toEqual(["commentary", "final_answer"]);
  });

  test("with storeResponses off, returns the encrypted reasoning before its item", async () => {
    const server = await provider(thoughtfulCall, { reasoning: "And nothing else.", cut: true }, "Two.");
    const { ask } = await troupeOf(
      server.member("responses", { tools: [clock], storeResponses: false, allowTruncated: true }),
    );
    await ask("1");
    await ask("2");
    expect(server.bodies.filter((body) => body.store !== false || body.previous_response_id)).toEqual([]);
    expect(kinds(server.bodies[2])).toEqual([
      "user",
      "reasoning",
      "assistant",
      "function_call",
      "function_call_output",
      "user",
    ]);
    expect(server.bodies[2].input[1].encrypted_content).toBe("sealed-1");
  });

  test("goes on without reasoning that the server can no longer read", async () => {
    const stale = fail(400, { error: { code: "invalid_encrypted_content", message: "It could not be verified." } });
    const server = await provider({ reasoning: "Hm.", text: "One." }, stale, "Two.");
    const { ask } = await troupeOf(server.member("responses", { storeResponses: false }));
    await ask("1");
    expect((await ask("2")).text).toBe("Two.");
    expect(kinds(server.bodies[2])).toEqual(["user", "assistant", "user"]);
  });

  test.each([false, undefined])("does not chain on a server that reports store: %s", async (store) => {
    const server = await provider(rewritten({ store }));
    const { ask } = await troupeOf(server.member("responses"));
    await ask("1");
    await ask("2");
    expect(kinds(server.bodies[1])).toEqual(["user", "assistant", "user"]);
  });

  test("notices a server that takes the id and ignores it", async () => {
    const server = await provider(rewritten({ previous_response_id: null }));
    const { ask, run } = await troupeOf(server.member("responses"));
    await ask("1");
    const { of, reply } = await run("2");
    await ask("3");
    expect(server.bodies.map(({ input }) => input.length)).toEqual([1, 1, 3, 5]);
    expect([of("discard").length, reply.usage.inputTokens]).toEqual([1, 20]);
  });

  test("commentary is not part of the answer", async () => {
    const message = (phase, text, output_index) => {
      const item = { type: "message", phase, content: [{ type: "output_text", text }] };
      return [
        { type: "response.output_item.added", output_index, item },
        { type: "response.output_text.delta", delta: text },
      ];
    };
    const server = await provider(
      stream([
        ...message("commentary", "Let me see.", 0),
        ...message("final_answer", "Four.", 1),
        { type: "response.completed" },
      ]),
    );
    const { of, reply } = await (await troupeOf(server.member("responses"))).run();
    expect([reply.text, ...of("text").flatMap(({ text, final }) => (final ? text : []))]).toEqual(["Four.", "Four."]);
  });
});

describe("Anthropic", () => {
  const search = { type: "server_tool_use", id: "srvtoolu_1", name: "web_search", input: { query: "q" } };
  const whole = (stop_reason, ...content) => stream(JSON.stringify({ content, stop_reason }));
  const tools = [{ type: "web_search_20250305", name: "web_search" }];

  test("continues after pause_turn", async () => {
    const citations = [{ type: "web_search_result_location", url: "https://a.example", cited_text: "4" }];
    const found = { type: "web_search_tool_result", tool_use_id: search.id, content: [] };
    const server = await provider(
      whole("pause_turn", { type: "text", text: "Searching." }, search),
      whole("end_turn", found, { type: "text", text: "Four.", citations }),
    );
    const {
      text,
      citations: [cited],
    } = await (await troupeOf(server.member("anthropic", { tools }))).ask();
    expect(server.bodies[1].tools).toEqual(tools);
    expect(server.bodies[1].messages.at(-1)).toEqual({
      role: "assistant",
      content: [{ type: "text", text: "Searching." }, search],
    });
    expect([text, text.slice(cited.start, cited.end), cited.url]).toEqual([
      "Searching.\n\nFour.",
      "Four.",
      "https://a.example",
    ]);
  });

  test("drops a hosted call that a failed turn left without its result", async () => {
    const nested = { type: "tool_use", id: "toolu_1", name: "clock", input: {}, caller: { tool_id: search.id } };
    const server = await provider(whole("tool_use", search, nested), fail(400), "Next.");
    const { failure, ask } = await troupeOf(server.member("anthropic", { tools: [...tools, clock] }));
    await failure();
    expect((await ask()).text).toBe("Next.");
    expect(server.requests[2].text).not.toContain(search.id);
  });

  test("marks the instructions and the history for the cache", async () => {
    const server = await provider("Hi");
    const { ask } = await troupeOf(server.member("anthropic", { instructions: "Be brief." }));
    for (const prompt of ["1", "2", "3"]) await ask(prompt);
    const marked = ({ system, messages }) =>
      [...system, ...messages.flatMap(({ content }) => content)].flatMap((block) =>
        block.cache_control ? block.text : [],
      );
    expect(server.bodies.map(marked)).toEqual([["Be brief."], ["Be brief.", "2"], ["Be brief.", "3"]]);
  });
});

test("Chat returns opaque fields unchanged, and only to the model that made them", async () => {
  const extra_content = { google: { thought_signature: "sig-1" } };
  const call = { id: "c1", function: { name: "clock", arguments: "{}" }, extra_content };
  const server = await provider(
    stream([chunk({ reasoning_content: "Hm" }), chunk({ reasoning_content: ".", tool_calls: [call] }, "stop")]),
    "Noon.",
  );
  const { ask } = await troupeOf(server.member("chat", { tools: [clock] }));
  await ask();
  await ask("Again", { overrides: { model: "other" } });
  expect(server.bodies[1].messages[1]).toMatchObject({ reasoning_content: "Hm.", tool_calls: [{ extra_content }] });
  expect(server.requests[2].text).not.toMatch(/reasoning_content|sig-1/);
});

describe("Chat returns a thought where the server put it", () => {
  const call = chunk({ tool_calls: [{ id: "c1", function: { name: "clock", arguments: "{}" } }] }, "tool_calls");
  const reasoned = stream([chunk({ reasoning: "Hm" }), chunk({ reasoning: "." }), call]);

  test("in reasoning, as Ollama and vLLM do, unless the server rejects that", async () => {
    const unsupported = fail(400, { error: { message: "'messages.1' : property 'reasoning' is unsupported" } });
    const server = await provider(reasoned, unsupported, "Noon.");
    await (await troupeOf(server.member("chat", { tools: [clock] }))).ask();
    expect(server.bodies.slice(1).map(({ messages }) => messages[1].reasoning)).toEqual(["Hm.", undefined]);
  });

  test("among the content, as Mistral does", async () => {
    const thinking = (text) => ({ type: "thinking", thinking: [{ type: "text", text }] });
    const pieces = [[thinking("Hm")], [thinking(".")], "Looking."].map((content) => chunk({ content }));
    const server = await provider(stream([...pieces, call]), "Noon.");
    server.settings.strict = false;
    await (await troupeOf(server.member("chat", { tools: [clock] }))).ask();
    expect(server.bodies[1].messages[1].content).toEqual([thinking("Hm."), { type: "text", text: "Looking." }]);
  });
});

describe.each(dialects)("%s", (dialect) => {
  test("a cancel at any point of a tool conversation leaves a history that the next turn can use", async () => {
    const script = [
      { ...thoughtfulCall, calls: [{ name: "clock" }, { name: "slow" }] },
      { calls: [{ name: "slow" }] },
      { reasoning: "So.", text: "Noon 🕛" },
    ];
    let point = async () => false;
    let steps = [];
    const server = await provider(async (response, { events }) => {
      if (await point()) return;
      for (const event of events(steps.shift())) {
        response.write(sse([event]));
        if (await point()) return;
      }
      response.end();
    });
    const slow = {
      name: "slow",
      description: "Takes a while.",
      run: async () => ((await point()) ? new Promise(() => {}) : "done"),
    };

    for (const storeResponses of dialect === "responses" ? [true, false] : [undefined]) {
      const { troupe } = await troupeOf(
        server.member(dialect, { tools: [clock, slow], storeResponses, maxRetries: 0 }),
      );
      let cancels = 0;
      for (; cancels < 200; cancels++) {
        const conversation = `c${cancels}`;
        const ask = (said, cancelAt) => {
          const controller = new AbortController();
          let passed = 0;
          steps = [...said];
          point = async () => {
            await new Promise(setImmediate);
            if (passed++ === cancelAt) controller.abort();
            return controller.signal.aborted;
          };
          return troupe.ask("a", "Time?", { conversation, signal: controller.signal }).then(
            ({ text }) => text,
            (error) => error.code,
          );
        };
        await ask([{ text: "First." }]);
        const outcome = await ask(script, cancels);
        expect(await ask(script.slice(1))).toBe("Noon 🕛");
        if (outcome !== "cancelled") break;
      }
      expect(cancels).toBeGreaterThanOrEqual(
        eventsOf(dialect, script[0]).length + eventsOf(dialect, script[1]).length + 4,
      );
    }
    expect(server.violations).toEqual([]);
  });

  test("after a cancel, the model hears which tools had returned", async () => {
    const server = await provider({ calls: [{ name: "clock" }, { name: "stuck" }] }, "Next.");
    const stuck = { name: "stuck", description: "Never returns.", run: () => new Promise(() => {}) };
    const { troupe, ask } = await troupeOf(server.member(dialect, { tools: [clock, stuck] }));
    for await (const { type } of troupe.stream("a", "Hi")) if (type === "tool_result") break;
    await ask();
    expect(server.requests[1].text).toMatch(/noon.*interrupted before this call returned/);
  });

  test("empty answers, garbled calls and half characters do not spoil the history", async () => {
    const empty = ["", " "].map((text) => ({ text, cut: true }));
    const garbled = { calls: [{ name: "multi.tool use", arguments: '{"x":' }] };
    const server = await provider(...empty, garbled, { text: "Half \ud83d", cut: true }, "Next.");
    const { ask } = await troupeOf(server.member(dialect, { allowTruncated: true }));
    await ask("Half \ud83d of a \\ character");
    await ask([
      { type: "text", text: " " },
      { type: "text", text: "2" },
    ]);
    expect(await ask("3")).toMatchObject({ text: "Half ", stopReason: "max_tokens" });
    expect((await ask("4", { overrides: { model: "other" } })).text).toBe("Next.");
  });

  test("messages go between the session and the prompt, and system ones join the instructions", async () => {
    const server = await provider("Reply.");
    const { ask } = await troupeOf(server.member(dialect, { instructions: "Rule-1" }));
    const messages = [
      { role: "system", content: "Rule-2" },
      { role: "assistant", content: "Said-1" },
      { role: "user", content: "Said-2" },
      { role: "assistant", content: "Said-3" },
    ];
    await ask("Said-4", { messages });
    await ask("Said-5");
    expect(server.requests[0].text.match(/(Rule|Said)-\d/g)).toEqual([
      "Rule-1",
      "Rule-2",
      "Said-1",
      "Said-2",
      "Said-3",
      "Said-4",
    ]);
    expect(server.requests[1].text).toContain("Rule-1\\n\\nRule-2");
  });

  const turn = (n) => `Turn-${n} ${"x".repeat(400)}`;
  const turnsIn = ({ text }) => text.match(/Turn-\d/g).join();

  test("maxHistoryTokens trims whole turns, keeps the instructions and says so", async () => {
    const server = await provider(...[1, 2, 3].flatMap(() => [thoughtfulCall, "Noon."]), "Noon.");
    const { ask, warnings } = await troupeOf(
      server.member(dialect, { instructions: "Be brief.", tools: [clock], maxHistoryTokens: 290 }),
    );
    for (const n of [1, 2, 3]) await ask(turn(n));
    expect(turnsIn(server.requests[4])).toBe("Turn-2,Turn-3");
    expect(server.requests[4].text).toContain("Be brief.");
    expect(server.bodies[4].previous_response_id).toBeUndefined();
    expect(warnings).toEqual([expect.stringMatching(/outgrew maxHistoryTokens, so its oldest turn was trimmed/)]);
  });

  test("an overflow trims and asks again, but a prompt that can never fit costs no history", async () => {
    const overflow = fail(400, { error: { message: "Your input exceeds the context window of this model." } });
    const server = await provider((response, { text }) =>
      text.includes("Huge") || text.match(/Turn-/g).length > 3 ? overflow(response) : "Fine.",
    );
    const { ask, failure, warnings } = await troupeOf(
      server.member(dialect, dialect === "responses" ? { storeResponses: false } : {}),
    );
    for (const n of [1, 2]) await ask(turn(n));
    expect((await failure("Huge")).code).toBe("context_overflow");
    await ask(turn(3));
    expect(turnsIn(server.requests.at(-1))).toBe("Turn-1,Turn-2,Turn-3");
    await ask(turn(4));
    expect(turnsIn(server.requests.at(-1))).toBe("Turn-3,Turn-4");
    expect(warnings.at(-1)).toContain("outgrew the model's context");
  });
});
