import { expect, test, vi } from "vitest";
import { fail, provider, troupeOf } from "../../test/provider/server.ts";
import { dialects } from "../../test/provider/streams.ts";

const overflow = fail(400, { error: { message: "The prompt is too long." } });
const message = (content, stop_reason) => (response) =>
  void response.end(JSON.stringify({ content, stop_reason, usage: { input_tokens: 10, output_tokens: 5 } }));
const windowFull = message([{ type: "text", text: "Half an ans" }], "model_context_window_exceeded");

test("an answer that the context window cut is asked again with less history, and both calls count", async () => {
  const server = await provider("Answer-1", "Answer-2", windowFull, "Whole.");
  const { ask, run, warnings } = await troupeOf(server.member("anthropic"));
  await ask("Question-1 ".repeat(100));
  await ask("Question-2");
  const { reply, of } = await run("Question-3");
  expect([reply.text, reply.usage.outputTokens, of("discard").length]).toEqual(["Whole.", 10, 1]);
  expect(server.requests[3].text.match(/(Question|Answer)-\d/g)).toEqual(["Question-2", "Answer-2", "Question-3"]);
  expect(warnings).toEqual([expect.stringContaining("oldest turn was trimmed")]);
});

test("with nothing to trim, that answer is truncated", async () => {
  const server = await provider(windowFull);
  const { failure } = await troupeOf(server.member("anthropic"));
  expect([(await failure()).code, server.requests.length]).toEqual(["truncated", 1]);
});

test("maxHistoryTokens counts the search results that are replayed", async () => {
  let searches = 0;
  const server = await provider((response) => {
    const id = `srvtoolu_${++searches}`;
    const found = [{ type: "web_search_result", url: "https://example.com", encrypted_content: "x".repeat(40_000) }];
    const content = [
      { type: "server_tool_use", id, name: "web_search", input: { query: "tides" } },
      { type: "web_search_tool_result", tool_use_id: id, content: found },
      { type: "text", text: "Found." },
    ];
    message(content, "end_turn")(response);
  });
  const { ask } = await troupeOf(server.member("anthropic", { maxHistoryTokens: 25_000 }));
  for (let turn = 0; turn < 5; turn++) await ask("Search");
  expect(server.requests.map(({ text }) => text.match(/encrypted_content/g)?.length ?? 0)).toEqual([0, 1, 2, 1, 2]);
});

test.each(dialects.flatMap((dialect) => [1, 30].map((atOnce) => [dialect, atOnce])))(
  "%s: a turn that reads thirty files, %i at a time, clears its oldest results",
  async (dialect, atOnce) => {
    let read = 0;
    let lastContext = "";
    const server = await provider((response, request) => {
      lastContext = JSON.stringify(server.memory.responses.get(request.body.previous_response_id) ?? "") + request.text;
      if (lastContext.length > 100_000) return overflow(response, request);
      const calls = Array.from({ length: atOnce }, () => ({ name: "read", input: { file: ++read } }));
      return read > 30 ? "Done." : { calls };
    });
    const run = vi.fn(({ file }) => `File-${file} ${"x".repeat(10_000)}`);
    const tools = [{ name: "read", input: { type: "object", properties: { file: { type: "integer" } } }, run }];
    const { ask, warnings } = await troupeOf(server.member(dialect, { tools, maxSteps: 40 }));
    expect([(await ask("The prompt")).text, run.mock.calls.length]).toEqual(["Done.", 30]);
    for (const kept of ["The prompt", "File-30 ", "removed to make room"]) expect(lastContext).toContain(kept);
    expect(lastContext).not.toContain("File-1 ");
    expect(warnings[0]).toContain("replaced by a note");
    expect((await ask("And then?")).text).toBe("Done.");
  },
);

test("a newest result that alone overflows fails its turn, and not the next", async () => {
  const server = await provider({ calls: [{ name: "read" }] }, (response, request) =>
    request.text.length > 5000 ? overflow(response, request) : "Fine.",
  );
  const { ask, failure } = await troupeOf(
    server.member("chat", { tools: [{ name: "read", run: () => "x".repeat(9000) }] }),
  );
  expect([(await failure()).code, (await ask()).text]).toEqual(["context_overflow", "Fine."]);
});
