import { inspect } from "node:util";
import { describe, expect, test } from "vitest";
import { refusingUrl } from "../../test/ports.ts";
import { fail, key, provider, stream, troupeOf } from "../../test/provider/server.ts";
import { chunk, dialects, frame, sse } from "../../test/provider/streams.ts";

const said = (message, more = {}) => ({ error: { message, ...more } });

test.each([
  [401, said("Incorrect API key provided"), "auth", 1],
  [403, said("No access"), "auth", 1],
  [400, [said("API key not valid. Please pass a valid API key")], "auth", 1],
  [402, said("Insufficient Balance"), "quota", 1],
  [429, said("You exceeded your current quota", { code: "insufficient_quota" }), "quota", 1],
  [400, said("Your credit balance is too low to access the Anthropic API"), "quota", 1],
  [400, said("You have reached your specified API usage limits"), "quota", 1],
  [429, said("Come back next month", { details: { error_code: "enforced_spend_limit_reached" } }), "quota", 1],
  [429, said("Nothing is left", { code: "credit_balance_exhausted" }), "quota", 1],
  [429, said("Nothing is left", { code: "organization_usage_limit_exceeded" }), "quota", 1],
  [403, said("Budget limit exceeded"), "quota", 1],
  [429, said("You exceeded your current quota", { status: "RESOURCE_EXHAUSTED" }), "rate_limited", 3],
  [429, said("Rate limit reached. Upgrade under settings/billing"), "rate_limited", 3],
  [400, said("Too much", { code: "context_length_exceeded" }), "context_overflow", 1],
  [400, said("input length and `max_tokens` exceed context limit: 180000 + 32000 > 200000"), "context_overflow", 1],
  [400, said("Your request exceeded model token limit: 262144 (requested: 265424)"), "context_overflow", 1],
  [400, said("prompt token count of 9000 exceeds the limit of 8192"), "context_overflow", 1],
  [400, said("prompt is too long: 250000 tokens > 200000 maximum"), "context_overflow", 1],
  [400, said("The prompt was filtered", { code: "content_filter" }), "refused", 1],
  [403, said("Flagged", { metadata: { error_type: "content_policy_violation" } }), "refused", 1],
  [403, said("Your chosen model requires moderation and your input was flagged"), "refused", 1],
  [400, said("Blocked", { code: "bio_policy" }), "refused", 1],
  [429, said("Request too large for gpt-4o on tokens per min (TPM): Limit 30000"), "context_overflow", 1],
  [400, said("Failed to call a function", { code: "tool_use_failed" }), "provider_error", 3],
  [400, said("Bad request"), "provider_error", 1],
  [404, said("The model does not exist"), "provider_error", 1],
  [408, said("Timed out"), "provider_error", 3],
  [409, said("Conflict"), "provider_error", 3],
  [500, said("Oops"), "provider_error", 3],
  [529, said("Overloaded"), "provider_error", 3],
])("%i %j is %s, after %i calls", async (status, body, code, calls) => {
  const server = await provider(...Array(calls).fill(fail(status, body, { "x-request-id": "req_7" })), "Back.");
  const { failure, ask } = await troupeOf(server.member("chat"));
  const error = await failure();
  expect(error).toMatchObject({ code, status, requestId: "req_7", retryable: calls > 1 });
  expect(error.message).toContain(`${[body].flat()[0].error.message} (request req_7)`);
  expect(server.requests).toHaveLength(calls);
  expect((await ask()).text).toBe("Back.");
});

test("a proxy's HTML is reduced to its title", async () => {
  const server = await provider(fail(502, `<html><title>502 Bad Gateway</title>${"<p>x</p>".repeat(50_000)}</html>`));
  const error = await (await troupeOf(server.member("chat"))).failure();
  expect(error.message).toBe(
    `${server.url}/v1 answered 502: an HTML page: 502 Bad Gateway. Try later, or set a fallback.`,
  );
});

test("a refused connection names the URL", async () => {
  const url = await refusingUrl();
  const error = await (await troupeOf({ backend: "openai", baseUrl: url })).failure();
  expect(error).toMatchObject({ code: "connection", retryable: true });
  expect(error.message).toContain(`Could not reach ${url}/v1: connect ECONNREFUSED`);
});

describe("retries", () => {
  test("back off with jitter, up to maxRetries", async () => {
    const server = await provider(fail(503));
    const { failure, waits } = await troupeOf(server.member("chat", { maxRetries: 6 }));
    await failure();
    const shares = waits.map((ms, at) => ms / Math.min(500 * 2 ** at, 8000));
    expect(shares.filter((share) => share >= 0.5 && share <= 1)).toHaveLength(6);
    expect(new Set(shares).size).toBe(6);
  });

  test("wait as the server says", async () => {
    const byDate = (response) =>
      fail(429, "", { "retry-after": new Date(Date.now() + 50_000).toUTCString() })(response);
    const server = await provider(
      fail(429, "", { "retry-after": "7" }),
      fail(429, "", { "retry-after": "9", "retry-after-ms": "250" }),
      byDate,
      "Hi",
    );
    const { ask, waits } = await troupeOf(server.member("chat", { maxRetries: 3 }));
    await ask();
    expect(waits).toEqual([7000, 250, expect.toSatisfy((ms) => ms > 8000 && ms <= 50_000)]);
  });

  test.each([
    ["Gemini's message", fail(429, [said("Quota exceeded. Please retry in 34.5s.")]), 34_500],
    ["an error in a stream", stream([said("Rate limit reached. Please try again in 20ms.")]), 20],
    ["a 402 for credit that other calls hold", fail(402, said("Budget in use"), { "retry-after": "3" }), 3000],
    ["a wait of 0, which is a backoff", fail(503, "", { "retry-after": "0" }), expect.toSatisfy((ms) => ms >= 250)],
  ])("take the wait from %s", async (_, step, wait) => {
    const server = await provider(step, "Hi");
    const { ask, waits } = await troupeOf(server.member("chat"));
    await ask();
    expect(waits).toEqual([wait]);
  });

  test.each([
    [{ "retry-after": "3600" }, "a wait of 3600 s"],
    [{ "x-should-retry": "false" }, "answered 429"],
  ])("are not made with %j", async (headers, text) => {
    const server = await provider(fail(429, "", headers));
    expect((await (await troupeOf(server.member("chat"))).failure()).message).toContain(text);
    expect(server.requests).toHaveLength(1);
  });

  test.each([
    [429, { "retry-after": "7" }, 7000],
    [429, { "retry-after": "3600" }, 3_600_000],
    [503, { "retry-after-ms": "250" }, 250],
    [429, {}, undefined],
    [400, { "retry-after": "7" }, undefined],
  ])("that end on %i with %j leave the caller a retryAfterMs of %s", async (status, headers, wait) => {
    const server = await provider(fail(status, "", headers));
    const { failure } = await troupeOf(server.member("chat"));
    expect((await failure()).retryAfterMs).toBe(wait);
  });

  test("stop at a cancel", async () => {
    const server = await provider(fail(429, "", { "retry-after": "60" }), "Next.");
    const { troupe, ask, longWaits } = await troupeOf(server.member("chat"));
    const token = await troupe.tell("a", "First");
    await expect.poll(() => longWaits).toContain(60_000);
    await troupe.cancel("a", token);
    expect((await ask("Second")).text).toBe("Next.");
    expect(server.bodies.map(({ messages }) => messages[0].content)).toEqual(["First", "Second"]);
  });

  test.each(dialects)("withdraw the text of a %s stream that broke, and repeat no tool", async (dialect) => {
    let runs = 0;
    const tools = [{ name: "count", description: "Counts.", run: () => ++runs }];
    const broken = (response, { events }) => void response.end(sse(events({ text: "Half an answer" }).slice(0, 3)));
    const overloaded = stream(frame({ type: "error", error: { type: "overloaded_error", message: "Overloaded" } }));
    const server = await provider({ calls: [{ name: "count" }] }, broken, overloaded, "Whole.");
    const { events, reply } = await (await troupeOf(server.member(dialect, { tools }))).run();
    const told = events
      .filter(({ type }) => type === "text" || type === "discard")
      .map(({ type, text }) => text ?? type);
    expect(told.slice(-2)).toEqual(["discard", "Whole."]);
    expect(told[0]).toBe("Half an");
    expect([reply.text, runs]).toEqual(["Whole.", 1]);
  });

  test("count what the failed call used, and stop at the budget", async () => {
    const server = await provider(stream([{ error: { code: 500 }, usage: { prompt_tokens: 100 } }]));
    const error = await (await troupeOf(server.member("chat"))).failure("Hi", { budget: { maxTokens: 50 } });
    expect(error).toMatchObject({ code: "budget_exceeded", partial: { usage: { inputTokens: 100 } } });
    expect(server.requests).toHaveLength(1);
  });
});

test.each([
  ["an error", fail(401, said(`Bad key ${key} and header-secret and query-secret`), { "x-request-id": key })],
  ["a long error", fail(400, said(`${"x".repeat(1490)}${key}`))],
  ["an error in a stream", stream([said(`Bad key ${key}`)])],
  ["an answer", stream([chunk({ content: `Your key is ${key}` }, "stop")])],
  ["a refusal", stream([chunk({ refusal: key.slice(0, 12) }), chunk({ refusal: key.slice(12) }, "stop")])],
])("a key that the provider echoes in %s is redacted", async (_, step) => {
  const server = await provider(step);
  const connection = { baseUrl: `${server.url}/v1?key=query-secret`, headers: { "X-Auth-Token": "header-secret" } };
  const { run, troupe } = await troupeOf(server.member("chat", connection));
  const all = inspect([await run(), await troupe.status("a"), await troupe.history("a")], { depth: 20 });
  expect(all).toContain("[redact");
  expect(all).not.toMatch(/sk-test|header-secret|query-secret/);
  expect(server.requests[0].path).toBe("/v1/chat/completions?key=query-secret");
});

test.each(dialects)("a key that %s streams in pieces is redacted", async (dialect) => {
  const text = `First ${key}, then ${key}!`;
  const server = await provider({ reasoning: text, text });
  const { of, reply } = await (await troupeOf(server.member(dialect))).run();
  const previews = ["text", "reasoning"].map((type) =>
    of(type)
      .map(({ text }) => text)
      .join(""),
  );
  expect(reply.text).toBe("First [redacted], then [redacted]!");
  expect(previews).toEqual([reply.text, reply.text]);
});

test("a short key is redacted where it stands as a word", async () => {
  const server = await provider(fail(401, said("The latest key, test, is not for test-model")));
  const error = await (await troupeOf(server.member("chat", { apiKey: "test" }))).failure();
  expect(error.message).toContain("The latest key, [redacted], is not for test-model");
});

test("what a custom fetch throws is redacted too", async () => {
  const fetch = async (_, init) =>
    Promise.reject(Object.assign(new Error(`Refused ${init.headers.authorization}`), { init }));
  const error = await (await troupeOf({ model: "gpt-5", apiKey: key, fetch })).failure();
  expect(error.code).toBe("connection");
  expect(inspect(error, { depth: 9 })).not.toContain(key);
});

test.each([
  ["the built-in client", undefined],
  ["a custom fetch", fetch],
])("%s follows no redirect", async (_, fetch) => {
  const elsewhere = await provider("Stolen.");
  const server = await provider(fail(307, "", { location: `${elsewhere.url}/v1/chat/completions` }));
  const error = await (await troupeOf(server.member("chat", { fetch }))).failure();
  expect(error.message).toContain(`If ${elsewhere.url}/v1/chat/completions is right, set baseUrl`);
  expect(elsewhere.requests).toEqual([]);
});
