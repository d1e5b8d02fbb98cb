import { describe, expect, test } from "vitest";
import { provider, stream, troupeOf } from "../../test/provider/server.ts";
import { chunk, dialects } from "../../test/provider/streams.ts";

/** The events of calls given as `[id, ...pieces of the arguments]`. */
const callEvents = {
  chat: (calls) => [
    ...calls.flatMap(([id, ...pieces], index) =>
      pieces.map((text) => chunk({ tool_calls: [{ index, id, function: { name: "pay", arguments: text } }] })),
    ),
    chunk({}, "tool_calls"),
  ],
  responses: (calls) => [
    ...calls.flatMap(([call_id, ...pieces], output_index) => [
      { type: "response.output_item.added", output_index, item: { type: "function_call", call_id, name: "pay" } },
      ...pieces.map((delta) => ({ type: "response.function_call_arguments.delta", output_index, delta })),
    ]),
    { type: "response.completed", response: { id: "resp_1", store: calls.length > 1 && calls[0][0] === calls[1][0] } },
  ],
  anthropic: (calls) => [
    ...calls.flatMap(([id, ...pieces], index) => [
      { type: "content_block_start", index, content_block: { type: "tool_use", id, name: "pay", input: {} } },
      ...pieces.map((partial_json) => ({
        type: "content_block_delta",
        index,
        delta: { type: "input_json_delta", partial_json },
      })),
    ]),
    { type: "message_delta", delta: { stop_reason: "tool_use" } },
  ],
};

const [five, six] = ['{"usd":5}', '{"usd":6}'];

describe.each(dialects)("%s", (dialect) => {
  async function paidAfter(...responses) {
    const paid = [];
    const schema = { type: "object", properties: { usd: {} } };
    const tools = [{ name: "pay", description: "Pays.", input: schema, run: ({ usd }) => paid.push(usd) }];
    const server = await provider(...responses.map((calls) => stream(callEvents[dialect](calls))), "Done.");
    expect((await (await troupeOf(server.member(dialect, { tools }))).ask()).text).toBe("Done.");
    return paid;
  }

  // biome-ignore format: one case to a line
  test.each([
    ["a repeated call runs once", [["a", five], ["a", five]], [5]],
    ["a repeat may be spaced differently", [["a", five], ["a", '{ "usd": 5 }'], ["b", six]], [5, 6]],
    ["other arguments make another call", [["a", five], ["a", six], ["a", six]], [5, 6]],
    ["another id makes another call", [["a", five], ["b", five]], [5, 5]],
    ["calls without an id both run", [["", five], ["", five]], [5, 5]],
    ["cumulative arguments are read", [["a", '{"us', '{"usd":', five]], [5]],
    ["cumulative arguments may end twice", [["a", "{", five, five]], [5]],
    ["a valid concatenation wins", [["a", '{"usd":', five, "}"]], [{ usd: 5 }]],
    ["pieces that are neither run nothing", [["a", '{"eur":', five]], []],
    ["a missing brace runs nothing", [["a", `{"usd":${five}`]], []],
  ])("%s", async (_, calls, paid) => expect(await paidAfter(calls)).toEqual(paid));

  test("cumulative arguments that the finished item holds joined are read", async () => {
    const paid = [];
    const tools = [
      { name: "pay", description: "Pays.", input: { shape: { usd: "number" } }, run: (input) => paid.push(input) },
    ];
    // The test server streams seven characters at a time, so the second piece begins with the whole first one.
    const server = await provider({ calls: [{ name: "pay", arguments: `{"usd":${five}` }] }, "Done.");
    await (await troupeOf(server.member(dialect, { tools }))).ask();
    expect(paid).toEqual([{ usd: 5 }]);
  });

  test("the same call in a later step runs again", async () => {
    expect(await paidAfter([["a", five]], [["a", five]])).toEqual([5, 5]);
  });

  const wholeBodies = {
    chat: (content) => ({ choices: [{ message: { content }, finish_reason: "stop" }] }),
    responses: (content) => ({ status: "completed", output: [{ type: "message", role: "assistant", content }] }),
    anthropic: (content) => ({ type: "message", role: "assistant", content, stop_reason: "end_turn" }),
  };
  const streamedEvents = {
    chat: (content) => [...[content].flat().map((part) => chunk({ content: part })), chunk({}, "stop")],
    responses: (content) => [{ type: "response.completed", response: wholeBodies.responses(content) }],
    anthropic: (content) => [
      ...[content].flat().map((content_block, index) => ({ type: "content_block_start", index, content_block })),
      { type: "message_stop" },
    ],
  };
  const paris = { type: "text", text: "Paris" };

  test.each([
    [paris, ""],
    [[{ type: "reasoning", text: "hmm" }, paris], "hmm"],
    [[{ type: "reasoning_text", text: "hmm" }, paris], "hmm"],
    [[{ type: "thinking", thinking: "hmm" }, paris], "hmm"],
    [[{ type: "thinking", text: "hmm" }, paris], "hmm"],
  ])("the content %j gives Paris, whole and streamed", async (content, thinking) => {
    for (const body of [JSON.stringify(wholeBodies[dialect](content)), streamedEvents[dialect](content)]) {
      const server = await provider(stream(body), "Next.");
      server.settings.strict = false;
      const { run, ask } = await troupeOf(server.member(dialect));
      const { of, reply } = await run();
      const [reasoning, text] = ["reasoning", "text"].map((type) => of(type).reduce((all, { text }) => all + text, ""));
      expect([reasoning, text, reply.text]).toEqual([thinking, "Paris", "Paris"]);
      await ask();
      expect(server.requests[1].text).toContain('"Paris"');
      expect(server.requests[1].text).not.toContain('"output_text","text":"hmm"');
    }
  });
});
