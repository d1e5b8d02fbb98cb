import { describe, expect, test } from "vitest";
import { fail, key, provider, stream, troupeOf } from "../../test/provider/server.ts";

const message = (text) => ({ type: "message", role: "assistant", content: [{ type: "output_text", text }] });

function responsesStream(output, { final = output, finishesItems = true } = {}) {
  return stream([
    ...output.flatMap((item, output_index) => [
      { type: "response.output_item.added", output_index, item: { type: item.type, id: item.id } },
      ...(item.content ?? []).map(({ text }) => ({ type: "response.output_text.delta", output_index, delta: text })),
      ...(finishesItems ? [{ type: "response.output_item.done", output_index, item }] : []),
    ]),
    { type: "response.completed", response: { output: final } },
  ]);
}

function anthropicStream(content, { stop_reason = "end_turn", stopsBlocks = true } = {}) {
  const deltasOf = ({ text, input }) =>
    text
      ? [{ type: "text_delta", text }]
      : (JSON.stringify(input)?.match(/.{1,5}/g) ?? []).map((partial_json) => ({
          type: "input_json_delta",
          partial_json,
        }));
  return stream([
    { type: "message_start", message: { content: [] } },
    ...content.flatMap((block, index) => [
      {
        type: "content_block_start",
        index,
        content_block: { ...block, ...(block.text && { text: "" }), ...(block.input && { input: {} }) },
      },
      ...deltasOf(block).map((delta) => ({ type: "content_block_delta", index, delta })),
      ...(stopsBlocks ? [{ type: "content_block_stop", index }] : []),
    ]),
    { type: "message_delta", delta: { stop_reason } },
    { type: "message_stop" },
  ]);
}

async function run(dialect, ...steps) {
  const server = await provider(...steps);
  server.settings.strict = false;
  const { run, troupe } = await troupeOf(server.member(dialect));
  const ran = await run();
  const toolEvents = ran.events.filter(({ type }) => type.startsWith("tool_"));
  const { turns } = await troupe.request("a", ran.events[0].token);
  return { ...ran, server, toolEvents, toolCalls: turns[0].toolCalls };
}

async function expectOneCall(dialect, step, { name, input, output, isError = false }) {
  const { toolEvents, toolCalls, of, reply } = await run(dialect, step);
  const shared = { id: "t1", step: 1, providerExecuted: true };
  expect(toolEvents).toMatchObject([
    { type: "tool_use", name, input, ...shared },
    { type: "tool_result", output, isError, ...shared },
  ]);
  expect(toolCalls).toEqual([{ id: "t1", name, input, output, isError, providerExecuted: true }]);
  expect(reply.text).toBe("Looking.\n\nFound.");
  expect(
    of("text")
      .map(({ text }) => text)
      .join(""),
  ).toBe(reply.text);
}

describe.each([
  ["streamed", responsesStream],
  ["whole", (output) => fail(200, { output })],
  ["streamed with no finished items", (output) => responsesStream(output, { finishesItems: false })],
  ["streamed with no output at the end", (output) => responsesStream(output, { final: [] })],
  [
    "streamed with other ids at the end",
    (output) => responsesStream(output, { final: output.map((item, at) => ({ ...item, id: `other${at}` })) }),
  ],
])("a response of the Responses API, %s", (_, respond) => {
  const sources = [{ type: "url", url: "https://example.com" }];
  test.each([
    [
      [{ type: "web_search_call", action: { type: "search", query: "q", sources } }],
      { name: "web_search", input: { type: "search", query: "q" }, output: sources },
    ],
    [
      [{ type: "web_search_call", status: "failed" }],
      { name: "web_search", input: {}, output: "failed", isError: true },
    ],
    [
      [{ type: "file_search_call", status: "completed", queries: ["q"], results: null }],
      { name: "file_search", input: { queries: ["q"] }, output: "completed" },
    ],
    [
      [{ type: "code_interpreter_call", code: "plot()", outputs: [{ url: "data:image/png;base64,QUJD" }] }],
      { name: "code_interpreter", input: { code: "plot()" }, output: [{ url: "[binary data left out]" }] },
    ],
    [
      [{ type: "mcp_call", name: "roll", arguments: '{"sides":6}', output: "4", error: null }],
      { name: "roll", input: { sides: 6 }, output: "4" },
    ],
    [
      [{ type: "mcp_call", name: "roll", arguments: "{}", error: "No dice" }],
      { name: "roll", input: {}, output: "No dice", isError: true },
    ],
    [
      [{ type: "image_generation_call", revised_prompt: "A cat", result: "QUJD".repeat(50_000) }],
      { name: "image_generation", input: { prompt: "A cat" }, output: "[binary data left out]" },
    ],
    [
      [{ type: "x_search_call", arguments: '{"query":"q"}' }],
      { name: "x_search", input: { query: "q" }, output: "completed" },
    ],
    [
      [{ type: "custom_tool_call", name: "x_keyword_search", input: '{"query":"q"}' }],
      { name: "x_keyword_search", input: { query: "q" }, output: "completed" },
    ],
    [
      [
        { type: "shell_call", call_id: "c", action: { commands: ["ls"] } },
        { type: "shell_call_output", id: "t2", call_id: "c", output: [{ stdout: "a" }] },
      ],
      { name: "shell", input: { commands: ["ls"] }, output: [{ stdout: "a" }] },
    ],
    [
      [
        { type: "program", id: "p", call_id: "t1", code: "1 + 1" },
        { type: "program_output", id: "t2", call_id: "t1", result: "2" },
      ],
      { name: "program", input: { code: "1 + 1" }, output: "2" },
    ],
  ])("shows call %# once", (items, call) => {
    const output = [message("Looking."), ...items.map((item) => ({ id: "t1", ...item })), message("Found.")];
    return expectOneCall("responses", respond(output), call);
  });

  test.each(["shell_call", "computer_call", "custom_tool_call"])("does not show a %s that nobody ran", async (type) => {
    const { toolEvents, error } = await run("responses", respond([{ type, id: "t1", call_id: "c" }]));
    expect([toolEvents, error.code]).toEqual([[], "provider_error"]);
  });
});

const search = { type: "server_tool_use", id: "t1", name: "web_search", input: { query: "q" } };
const found = (content) => ({ type: "web_search_tool_result", tool_use_id: "t1", content });
const text = (text) => ({ type: "text", text });

describe.each([
  ["streamed", anthropicStream],
  ["streamed with no ends of blocks", (content) => anthropicStream(content, { stopsBlocks: false })],
  ["whole", (content) => fail(200, { content, stop_reason: "end_turn" })],
])("a response of Anthropic's, %s", (_, respond) => {
  const failed = { type: "web_search_tool_result_error", error_code: "max_uses_exceeded" };
  test.each([
    [search, found([{ title: "T", encrypted_content: "sealed" }]), { output: [{ title: "T" }] }],
    [search, found(failed), { output: failed, isError: true }],
    [
      { ...search, name: "web_fetch" },
      { ...found({ source: { type: "base64", data: "QUJD" } }), type: "web_fetch_tool_result" },
      { output: { source: { type: "base64", data: "[binary data left out]" } } },
    ],
    [
      { ...search, type: "mcp_tool_use", name: "roll" },
      { ...found([text("No dice")]), type: "mcp_tool_result", is_error: true },
      { output: [text("No dice")], isError: true },
    ],
  ])("shows call %# once", (call, result, shown) =>
    expectOneCall("anthropic", respond([text("Looking."), call, result, text("Found.")]), { ...call, ...shown }),
  );
});

test("a result that follows a pause joins its call, and goes back to the provider whole", async () => {
  const { toolCalls, server } = await run(
    "anthropic",
    anthropicStream([search], { stop_reason: "pause_turn" }),
    anthropicStream([found([{ title: "T", encrypted_content: "sealed" }])], { stop_reason: "pause_turn" }),
    "Found.",
  );
  expect(toolCalls).toMatchObject([{ name: "web_search", output: [{ title: "T" }] }]);
  expect(server.requests[2].text).toContain("sealed");
});

test.each([
  ["one long text", { stdout: "word ".repeat(200_000), return_code: 0 }, '"return_code":0'],
  ["many results", Array(50_000).fill({ title: "T" }), '"title":"T"'],
  ["many fields", Object.fromEntries(Array.from({ length: 50_000 }, (_, at) => [`key${at}`, at])), "key1"],
])("a result with %s is cut, and says so", async (_, content, kept) => {
  const { toolEvents } = await run("anthropic", anthropicStream([search, found(content), text("Found.")]));
  const shown = JSON.stringify(toolEvents[1].output);
  expect(shown.length).toBeLessThan(150_000);
  expect(shown).toContain(kept);
  expect(shown).toContain("[the rest is left out]");
});

test("a key in a call's streamed input is redacted", async () => {
  const content = [{ ...search, input: { query: key } }, found([]), text("Found.")];
  expect((await run("anthropic", anthropicStream(content))).toolCalls[0].input).toEqual({ query: "[redacted]" });
});
