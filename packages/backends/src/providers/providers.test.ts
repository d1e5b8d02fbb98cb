import { listModels } from "troupe";
import { flush } from "troupe/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { gate } from "../../../core/test/stage.ts";
import { fail, key, listen, provider, troupeOf } from "../../test/provider/server.ts";

const variables = ["OPENAI", "ANTHROPIC", "XAI", "GEMINI", "OPENROUTER", "GROQ", "DEEPSEEK", "MISTRAL"];
const env = Object.fromEntries(variables.map((name) => [`${name}_API_KEY`, `${name}-key`]));
const keyOf = ({ headers }) => headers["x-api-key"] ?? headers.authorization?.replace("Bearer ", "");
const rejects = (message) => fail(400, { error: { message } });

test.each([
  [{ backend: "openai" }, "gpt-6.2-sol", "https://api.openai.com/v1/responses", "OPENAI-key"],
  [{ model: "o3" }, "o3", "https://api.openai.com/v1/responses", "OPENAI-key"],
  [{ model: "claude-haiku-4-5" }, "claude-haiku-4-5", "https://api.anthropic.com/v1/messages", "ANTHROPIC-key"],
  [{ model: "grok-4" }, "grok-4", "https://api.x.ai/v1/responses", "XAI-key"],
  [
    { model: "gemini-2.5-pro" },
    "gemini-2.5-pro",
    "https://generativelanguage.googleapis.com/v1beta/openai/chat/completions",
    "GEMINI-key",
  ],
  [{ model: "openrouter:a/b:free" }, "a/b:free", "https://openrouter.ai/api/v1/chat/completions", "OPENROUTER-key"],
  [{ model: "groq:m" }, "m", "https://api.groq.com/openai/v1/chat/completions", "GROQ-key"],
  [{ model: "deepseek:m" }, "m", "https://api.deepseek.com/v1/chat/completions", "DEEPSEEK-key"],
  [{ model: "mistral:m" }, "m", "https://api.mistral.ai/v1/chat/completions", "MISTRAL-key"],
  [{ model: "ollama:qwen3:8b" }, "qwen3:8b", "http://127.0.0.1:11434/v1/chat/completions", undefined],
  [{ model: "gpt-5", api: "chat" }, "gpt-5", "https://api.openai.com/v1/chat/completions", "OPENAI-key"],
  [
    { backend: "openai", model: "xai:m", baseUrl: "https://eu.api.openai.com/v1/", apiKey: "own" },
    "xai:m",
    "https://eu.api.openai.com/v1/responses",
    "own",
  ],
  [
    { model: "gpt-5", baseUrl: "https://api.openai.com.evil.example/v1" },
    "gpt-5",
    "https://api.openai.com.evil.example/v1/chat/completions",
    undefined,
  ],
  [
    { model: "gpt-5", baseUrl: "https://notopenai.com" },
    "gpt-5",
    "https://notopenai.com/v1/chat/completions",
    undefined,
  ],
  [
    { model: "gpt-5", baseUrl: "https://x.example/api/chat/completions" },
    "gpt-5",
    "https://x.example/api/chat/completions",
    undefined,
  ],
  [{ model: "claude-x", baseUrl: "https://x.example/v1" }, "claude-x", "https://x.example/v1/messages", undefined],
  [
    { model: "claude-x", baseUrl: "https://x.example/anthropic" },
    "claude-x",
    "https://x.example/anthropic/v1/messages",
    undefined,
  ],
])("%j asks for %s at %s", async (member, model, url, sentKey) => {
  const server = await provider("Hi");
  const urls = [];
  await (await troupeOf({ ...member, fetch: server.detour(urls) }, { env })).ask();
  expect([server.bodies[0].model, urls, keyOf(server.requests[0])]).toEqual([model, [url], sentKey]);
});

test("the base URL variables move a provider, with its key", async () => {
  const server = await provider("Hi");
  const moved = { ...env, OPENAI_BASE_URL: `${server.url}/v1`, ANTHROPIC_BASE_URL: server.url };
  await (await troupeOf({ model: "gpt-5" }, { env: moved })).ask();
  await (await troupeOf({ model: "claude-x" }, { env: moved })).ask();
  expect(server.requests.map((request) => [request.path, keyOf(request)])).toEqual([
    ["/v1/chat/completions", "OPENAI-key"],
    ["/v1/messages", "ANTHROPIC-key"],
  ]);
  expect(server.requests[1].headers["anthropic-version"]).toBe("2023-06-01");
});

test.each([
  [{ model: "grok-4" }, {}, "auth", "Set XAI_API_KEY"],
  [{ model: "gpt-5", baseUrl: "https://api.openai.com/v1" }, env, "auth", "its own baseUrl gets no key"],
  [{ model: "gpt-5", apiKey: "first-line\nsecond-line" }, {}, "invalid_config", '"authorization" has a line break'],
  [{ model: "gpt-5" }, { ...env, OPENAI_BASE_URL: "localhost:1" }, "invalid_config", "OPENAI_BASE_URL is not an http"],
  [{ model: "gpt-5", baseUrl: "http://me:second-line@x.example" }, {}, "invalid_config", "user or password"],
])("%j is unavailable, and says why", async (member, env, code, text) => {
  const fetch = vi.fn();
  const error = await (await troupeOf({ ...member, fetch }, { env })).failure();
  expect(error).toMatchObject({ code, message: expect.stringContaining(text) });
  expect(error.message).not.toContain("second-line");
  expect(fetch).not.toHaveBeenCalled();
});

test("a bare model that nobody is known to serve is an error, not a guess", async () => {
  await expect(troupeOf({ model: "qwen3:8b" })).rejects.toThrow(/No provider is known.*ollama/s);
});

describe("an override of the model", () => {
  test("takes none of the member's connection to another provider", async () => {
    const [lab, other] = [await provider("Lab."), await provider("Other.")];
    const providers = { lab: { baseUrl: lab.url }, other: { baseUrl: other.url, backend: "anthropic" } };
    const member = { model: "lab:a", apiKey: key, headers: { "x-team": "red" }, extra: { seed: 1 } };
    const { ask } = await troupeOf(member, { providers, env });
    await ask("One", { overrides: { model: "b:8b" } });
    expect((await ask("Two", { overrides: { model: "other:c" } })).text).toBe("Other.");
    expect([keyOf(lab.requests[0]), lab.bodies[0].model]).toEqual([key, "b:8b"]);
    expect(JSON.stringify(other.requests)).not.toMatch(/sk-test|x-team|seed/);
    expect(other.bodies[0].messages).toHaveLength(3);
  });

  test("never leaves a member's own baseUrl", async () => {
    const server = await provider("Hi");
    const { ask, failure } = await troupeOf({ model: "gpt-5", baseUrl: server.url }, { env: {} });
    await ask("Hi", { overrides: { model: "claude-x" } });
    expect(server.requests).toMatchObject([{ dialect: "chat", body: { model: "claude-x" } }]);
    expect((await failure("Hi", { overrides: { model: "anthropic:x" } })).code).toBe("invalid_input");
    expect((await failure("Hi", { overrides: { baseUrl: server.url } })).code).toBe("invalid_input");
  });
});

describe("a server's ways", () => {
  const toResponses = rejects("This model is only supported in v1/responses and not in v1/chat/completions.");

  test("auto moves to Responses when told to, and stays", async () => {
    const server = await provider("One.", toResponses, "Two.");
    const { ask } = await troupeOf(server.member("auto"));
    for (const prompt of ["1", "2", "3"]) await ask(prompt);
    expect(server.requests.map(({ dialect }) => dialect)).toEqual(["chat", "chat", "responses", "responses"]);
    expect(server.bodies[2].input[1].content).toMatchObject([{ type: "output_text", text: "One." }]);
  });

  test.each([
    ["auto", ["chat", "responses"]],
    ["chat", ["chat"]],
  ])("api %s gives up after %j", async (api, tried) => {
    const server = await provider(toResponses);
    await (await troupeOf(server.member(api))).failure();
    expect(server.requests.map(({ dialect }) => dialect)).toEqual(tried);
  });

  test.each([
    ["chat", {}, "Unrecognized request argument supplied: stream_options", "stream_options", 0],
    [
      "chat",
      { maxOutputTokens: 50 },
      "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens' instead.",
      "max_tokens",
      0,
    ],
    [
      "responses",
      { temperature: 0 },
      "Unsupported parameter: 'temperature' is not supported with this model.",
      "temperature",
      1,
    ],
    [
      "responses",
      { reasoningEffort: "low" },
      "Unsupported parameter: 'reasoning.effort' is not supported.",
      "reasoning",
      1,
    ],
    ["chat", { reasoningEffort: "low" }, "`reasoning_effort` is not supported with this model", "reasoning_effort", 1],
    [
      "anthropic",
      { temperature: 0, reasoningEffort: "low" },
      "`temperature` may only be set to 1 when thinking is enabled.",
      "temperature",
      1,
    ],
    ["responses", { storeResponses: false }, "Encrypted content is not supported with this model.", "include", 0],
    ["anthropic", { temperature: 0 }, "`temperature` is deprecated for this model.", "temperature", 1],
  ])("%s with %j learns from %s", async (dialect, options, message, field, warned) => {
    const server = await provider(rejects(message), "Hi");
    const { ask, warnings } = await troupeOf(server.member(dialect, { model: "m", ...options }));
    await ask();
    await ask();
    expect(server.bodies.map((body) => field in body)).toEqual([true, false, false]);
    expect(warnings).toHaveLength(warned);
  });

  test("a value that the model does not take is an error, and nothing is dropped", async () => {
    const server = await provider(rejects("Unsupported value: 'reasoning_effort' does not support 'minimal'."), "Hi");
    const error = await (await troupeOf(server.member("chat", { reasoningEffort: "minimal" }))).failure();
    expect(error.message).toContain("does not support 'minimal'");
  });

  test.each([
    ["claude-sonnet-5", "disabled"],
    ["claude-sonnet-5-5", "between_tools"],
  ])("reasoningEffort none is, for %s, thinking %s", async (model, type) => {
    const server = await provider("Hi");
    await (await troupeOf(server.member("anthropic", { model, reasoningEffort: "none" }))).ask();
    expect(server.bodies[0].thinking).toEqual({ type });
  });

  test.each([
    ["chat", "qwen3", false],
    ["chat", "gemini-2.5-pro", false],
    ["responses", "openai/gpt-oss-120b", false],
    ["chat", "openai/gpt-5", true],
    ["responses", "grok-4", true],
    ["anthropic", "claude-sonnet-4-6", true],
  ])("with tools, %s enforces the output schema for %s: %s", async (dialect, model, enforced) => {
    const server = await provider({ calls: [{ name: "year" }] }, '{"year":1815}');
    const tools = [{ name: "year", run: () => 1815 }];
    const { ask, warnings } = await troupeOf(server.member(dialect, { model, tools }));
    expect((await ask("When?", { output: { shape: { year: "integer" } } })).parsed).toEqual({ year: 1815 });
    const { text } = server.requests[0];
    expect([text.includes('"json_schema"'), text.includes("must match this JSON Schema")]).toEqual([
      enforced,
      !enforced,
    ]);
    expect(warnings).toEqual(enforced ? [] : [expect.stringContaining("beside tools")]);
  });

  test("a server with no /v1 is found at its root", async () => {
    const server = await provider(fail(404, "Not Found"), "Hi");
    const { ask } = await troupeOf({ backend: "openai", baseUrl: server.url });
    await ask();
    await ask();
    expect(server.requests.map(({ path }) => path)).toEqual([
      "/v1/chat/completions",
      "/chat/completions",
      "/chat/completions",
    ]);
  });

  test.each([
    [undefined, 1],
    [false, 0],
  ])("xAI gets a system message; with warnings %s, it warns %i time", async (setting, count) => {
    const server = await provider("Hi");
    const providers = { xai: { baseUrl: server.url, apiKey: key, warnings: setting } };
    const { ask, warnings } = await troupeOf({ model: "grok-4", instructions: "Be brief." }, { providers });
    await ask("1");
    await ask("2");
    await ask("3", { overrides: { instructions: "Be long." } });
    expect(server.requests.map(({ text }) => text).join()).not.toMatch(/"instructions"|developer/);
    expect(server.bodies.map(({ input, previous_response_id }) => [input[0].content, previous_response_id])).toEqual([
      ["Be brief.", undefined],
      ["2", "resp_1"],
      ["Be long.", undefined],
    ]);
    expect(warnings).toHaveLength(count);
  });
});

describe("a provider's limits", () => {
  test("concurrency is shared by all agents, and is free while a tool runs", async () => {
    let open = 0;
    let most = 0;
    const server = await provider(async (_, { body }) => {
      most = Math.max(most, ++open);
      await new Promise((resolve) => setTimeout(resolve, 5));
      open--;
      return body.messages.length === 1 ? { calls: [{ name: "meet" }] } : "Met.";
    });
    const arrivals = [];
    const meet = () => new Promise((resolve) => arrivals.push(resolve) === 4 && arrivals.map((go) => go("All here.")));
    const agent = { model: "lab:m", tools: [{ name: "meet", description: "Waits for the others.", run: meet }] };
    const providers = { lab: { baseUrl: server.url, concurrency: 1 } };
    const { ask } = await troupeOf(agent, { providers, ensemble: { strategy: "pool", size: 4 } });
    const replies = await Promise.all([ask(), ask(), ask(), ask()]);
    expect([most, ...replies.map(({ text }) => text)]).toEqual([1, "Met.", "Met.", "Met.", "Met."]);
  });

  test("free calls go to the tenants in turn", async () => {
    const first = gate();
    const server = await provider(() => first.opened.then(() => "Hi"));
    const providers = { lab: { baseUrl: server.url, concurrency: 1 } };
    const { troupe } = await troupeOf({ model: "lab:m" }, { providers });
    const tell = (id) => troupe.forTenant(id[0]).tell("a", id, { ephemeral: true });
    const tokens = [await tell("a1")];
    await vi.waitUntil(() => server.requests.length === 1, 30_000);
    for (const id of ["a2", "a3", "a4", "b1", "b2"]) tokens.push(await tell(id));
    await flush();
    first.open();
    await Promise.all(tokens.map((token) => troupe.wait("a", token)));
    expect(server.bodies.map(({ messages }) => messages[0].content).join(" ")).toBe("a1 a2 b1 a3 b2 a4");
  });

  test("requestsPerMinute holds calls until the minute has passed, and a cancel takes one out of the line", async () => {
    const server = await provider("Hi");
    const providers = { lab: { baseUrl: server.url, requestsPerMinute: 2 } };
    const { ask, troupe } = await troupeOf({ model: "lab:m" }, { providers });
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "Date"] });
    onTestFinished(() => vi.useRealTimers());
    await ask();
    await ask();
    const dropped = await troupe.tell("a", "Dropped", { ephemeral: true });
    const third = ask("Third");
    await vi.advanceTimersByTimeAsync(59_000);
    await troupe.cancel("a", dropped);
    const heldUntil = Date.now();
    server.server.once("request", () => expect(Date.now()).toBeGreaterThan(heldUntil));
    expect(server.requests).toHaveLength(2);
    await vi.advanceTimersByTimeAsync(1001);
    await third;
    expect(server.bodies.slice(2).map(({ messages }) => messages.at(-1).content)).toEqual(["Third"]);
  });
});

describe("listModels", () => {
  const serve = async (pageAt) => {
    const { url } = await listen((request, response) => response.end(JSON.stringify(pageAt(request.url, request))));
    return { providers: { anthropic: { baseUrl: url, apiKey: key }, lab: { baseUrl: url } }, env: {} };
  };

  test("follows pages, and filters", async () => {
    const pages = {
      "/v1/models": { data: [{ id: "b-Large" }, { id: "small" }], has_more: true, last_id: "small" },
      "/v1/models?after_id=small": { data: [{ id: "a-large" }], has_more: false },
    };
    const settings = await serve((path, request) => (keyOf(request) === key ? pages[path] : {}));
    expect(await listModels("anthropic", undefined, settings)).toEqual(["a-large", "b-Large", "small"]);
    expect(await listModels("anthropic", "LARGE", settings)).toEqual(["a-large", "b-Large"]);
    expect(await listModels("anthropic", /^[ab]/g, settings)).toEqual(["a-large", "b-Large"]);
  });

  test("fails clearly", async () => {
    const endless = await serve(() => ({ data: [{ id: "a" }], has_more: true }));
    await expect(listModels("lab", "", endless)).rejects.toThrow("never reaches its last page");
    await expect(listModels("lab", "", await serve(() => "hello"))).rejects.toThrow("did not give a list");
    await expect(listModels("nobody", "", endless)).rejects.toThrow(/no provider "nobody".*lab/);
    await expect(listModels("groq", "", endless)).rejects.toThrow("GROQ_API_KEY");
  });
});
