import { describe, expect, test } from "vitest";
import { playing, printing, solo } from "../../test/programs.ts";
import { fail, provider, stream, troupeOf } from "../../test/provider/server.ts";
import { dialects, sse } from "../../test/provider/streams.ts";

/** Asks a member with a tool and a fallback that would call it, and tells what came of that. */
async function outcomeOf(dialect, step) {
  let runs = 0;
  const tools = [{ name: "delete_files", description: "Deletes.", run: () => ++runs }];
  const server = await provider(step);
  const spare = await provider({ calls: [{ name: "delete_files" }] }, "Deleted.");
  const member = server.member(dialect, { tools, temperature: 1, fallback: spare.member("chat") });
  const { error, reply } = await (await troupeOf(member)).run();
  return { error, reply, runs, calls: server.requests.length, fallbackCalls: spare.requests.length };
}

async function expectStopped(dialect, step) {
  const outcome = await outcomeOf(dialect, step);
  expect(outcome).toMatchObject({ error: { code: "refused", retryable: false }, runs: 0, calls: 1, fallbackCalls: 0 });
  expect(outcome.error.message).not.toMatch(/reword|try (again|later)/i);
}

/** A stream that has called the tool, and has `ending` in place of its last event. */
const afterCall =
  (ending) =>
  (response, { events }) =>
    void response.end(sse(events({ calls: [{ name: "delete_files" }] }).slice(0, -1)) + ending);

describe.each(["misalignment_policy_violation", "cyber_policy"])("%s", (code) => {
  const error = { type: "invalid_request_error", code, message: "Stopped." };

  test.each([400, 401, 402, 403, 404, 413, 429, 500])("is refused with the status %i", (status) =>
    expectStopped("responses", fail(status, { error }, { "x-should-retry": "true", "retry-after": "1" })),
  );

  test.each([
    ["a quota", "You exceeded your current quota"],
    ["the context", "The maximum context length is 8192 tokens"],
    ["a parameter", "Unsupported parameter: temperature"],
    ["much else", "word ".repeat(5000)],
  ])("is refused when its message tells of %s", (_, message) =>
    expectStopped("chat", fail(400, { error: { message, code } })),
  );

  test.each([
    ["OpenRouter", { error: { code: 502, message: "Provider error", metadata: { raw: JSON.stringify({ error }) } } }],
    ["Azure", { error: { code: "Forbidden", message: "No.", innererror: { code } } }],
    ["LiteLLM", { error: { code: "403", message: `OpenAIException - ${JSON.stringify({ error })}. Model group: a` } }],
    ["a Python proxy", { detail: `Error code: 403 - {'error': {'message': 'Stopped.', 'code': '${code}'}}` }],
    ["a list", [{ error }]],
    ["a body that is cut", `{"error":{"code":"${code}","message":"${"word ".repeat(100_000)}"}}`],
    ["a stream with an error's status", sse([{ type: "error", error }])],
  ])("is refused when wrapped by %s", (_, body) => expectStopped("chat", fail(403, body)));

  describe.each(dialects)("after a tool call in a %s stream", (dialect) => {
    test.each([
      ["an error event", sse([{ type: "error", error }])],
      ["a flat error event", sse([{ ...error, type: "error" }])],
      ["a chunk", sse([{ error }])],
      ["an error field", `error: ${JSON.stringify(error)}\n\n`],
      ["a bare line", `${JSON.stringify({ error })}\n`],
    ])("is refused as %s", (_, ending) => expectStopped(dialect, afterCall(ending)));
  });

  test.each([
    [[{ type: "response.failed", response: { error } }]],
    [[{ type: "response.failed", response: {}, error }]],
    [[{ type: "response.error", code, message: "Stopped." }]],
    [[{ type: "response.in_progress", response: { error } }]],
    [[{ type: "response.incomplete", response: { incomplete_details: { reason: code } } }]],
    [[{ error: { message: "Server error" } }, { type: "response.failed", response: { error } }]],
  ])("is refused in the events %j", (events) => expectStopped("responses", afterCall(sse(events))));

  test.each([
    sse([{ type: "error", code: "server_error", message: "The server had an error." }]),
    'event: error\ndata: {"message":"The server had an error."}\n\n',
    "event: error\ndata: The server had an error.\n\n",
  ])("is refused in a response.failed after %j", (general) =>
    expectStopped("responses", afterCall(general + sse([{ type: "response.failed", response: { error } }]))),
  );

  test.each(dialects)("is refused after a general error in a %s stream", (dialect) => {
    const general = { type: "error", error: { type: "api_error", message: "The server had an error." } };
    return expectStopped(dialect, afterCall(sse([general, { type: "error", error }])));
  });

  test.each([
    ["chat", `${sse([{ choices: [{ delta: {}, finish_reason: code }] }])}data: [DONE]\n\n`],
    ["chat", sse([{ error: { message: "Server error" } }, { choices: [{ delta: {}, error }] }])],
    ["anthropic", sse([{ type: "message_delta", delta: { stop_reason: code } }, { type: "message_stop" }])],
  ])("is refused when a %s stream ends with %j", (dialect, ending) => expectStopped(dialect, afterCall(ending)));

  describe.each(dialects)("after a message of 100 KB from %s", (dialect) => {
    const long = { message: "word ".repeat(20_000), code };
    test("is refused with a status", () => expectStopped(dialect, fail(403, { error: long })));
    test("is refused in a stream", () => expectStopped(dialect, afterCall(sse([{ type: "error", error: long }]))));
  });

  test("is refused in a flat Chat chunk that has no event name", () =>
    expectStopped("chat", afterCall(`data: ${JSON.stringify({ type: "error", code })}\n\ndata: [DONE]\n\n`)));

  test("is refused in a whole response", () =>
    expectStopped("responses", fail(200, { status: "failed", error, output: [] })));

  test.each([
    { error: { code: "model_not_found", message: `The model ${code} does not exist` } },
    { error: { message: `Invalid value: '${code}'` } },
    { error: { message: `${code} is not a valid name`, param: code } },
    { error: { code: "invalid_value", message: `Cannot read ${JSON.stringify({ error })}` } },
    { detail: [{ msg: "Field required", input: { code } }] },
  ])("is only quoted in %j", async (body) => {
    expect(await outcomeOf("chat", fail(400, body))).toMatchObject({ reply: { text: "Deleted." } });
  });

  test("is only text in an answer", async () => {
    const text = JSON.stringify({ error });
    expect(await outcomeOf("responses", text)).toMatchObject({ reply: { text } });
  });
});

test.each([
  [400, { error: { code: "bio_policy", message: "Your quota is unaffected" } }],
  [400, { error: { code: "invalid_prompt", message: "Your prompt was flagged" } }],
  [400, { error: { message: "No.", innererror: { code: "ResponsibleAIPolicyViolation" } } }],
  [400, { error: { code: "data_inspection_failed", message: "No." } }],
  [400, { error: { message: "Output blocked by content filtering policy" } }],
  [400, { error: { message: "Content Exists Risk" } }],
  [400, { error: { message: "Blocked by content_filter" } }],
  [403, { code: "permission-denied", error: "Content violates usage guidelines." }],
  [502, { error: { code: "bad_gateway", message: "This request was blocked by our safety systems." } }],
])("%i %j is refused", (status, body) => expectStopped("chat", fail(status, body)));

test("an error that quotes the name of a filter is not refused", async () => {
  const body = { error: { message: "Unknown parameter: 'content_filter'", param: "content_filter" } };
  expect(await outcomeOf("chat", stream([body]))).toMatchObject({ reply: { text: "Deleted." } });
});

describe("codex", () => {
  const failed = (message, more = {}) => printing({ type: "turn.failed", error: { message, ...more } });
  const body = JSON.stringify({ error: { message: "Over your quota", code: "cyber_policy" } });
  const asking = async (run) =>
    (await solo({ backend: "codex", spawn: playing([run]), fallback: { backend: "echo" } })).ask("it", "Hi.");

  test.each([
    failed("This request was blocked by our safety systems. Reason: Potentially unintended activity."),
    failed("unexpected status 403 Forbidden: This content was flagged for possible cybersecurity risk."),
    failed(`unexpected status 403 Forbidden: ${body}, url: https://example.com`),
    failed("The connection was stopped", { codex_error_info: "misalignment_policy_violation" }),
    { ...printing({ type: "error", message: `Reconnecting... 1/5 (${body})` }), hangs: true },
  ])("is refused, with no fallback, on $stdout", async (run) => {
    await expect(asking(run)).rejects.toMatchObject({ code: "refused", message: expect.stringContaining("review") });
  });

  test("falls back on an error that only quotes a code", async () => {
    expect((await asking(failed("unexpected status 404: no model named 'cyber_policy'"))).text).toContain("Hi.");
  });
});
