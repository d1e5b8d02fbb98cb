import { describe, expect, test } from "vitest";
import { load, problemsOf, started } from "../../troupe/test/project.ts";
import { fail, provider, stream, troupeOf } from "../test/provider/server.ts";
import { chunk, eventsOf } from "../test/provider/streams.ts";
import { costOf } from "./price.ts";
import { recommendedModels } from "./providers/models.ts";

const december = "2026-12-24T12:00:00Z";
const none = { inputTokens: 0, outputTokens: 0, cachedInputTokens: 0, reasoningTokens: 0 };
const total = async (pricing, usage, at = december) =>
  (await costOf({ ...none, ...usage }, pricing, Date.parse(at)))?.total;
const openai = (model) => ({ model, provider: "openai" });
const budget = { budget: { maxCostUsd: 100 } };

describe("the built-in prices", () => {
  test.each([
    ["openai", "gpt-6.3-astra", 8, 0.4, 10, 40],
    ["openai", "gpt-6.2-sol", 2, 0.1, 2.5, 10],
    ["openai", "gpt-6.2-sol-2026-11-03", 2, 0.1, 2.5, 10],
    ["openai", "gpt-6.1-terra", 1, 0.05, 1.25, 5],
    ["openai", "gpt-6-luna", 0.1, 0.01, 0.125, 0.5],
    ["anthropic", "claude-fable-5-2", 8, 0.2, 10, 40],
    ["anthropic", "claude-fable-5-2-20261110", 8, 0.2, 10, 40],
    ["anthropic", "claude-opus-5-5", 4, 0.2, 5, 20],
    ["anthropic", "claude-sonnet-5-5", 2, 0.1, 2.5, 10],
    ["anthropic", "claude-haiku-5-5", 0.1, 0.01, 0.125, 0.5],
    ["google", "gemini-4-carbon", 4, 0.2, 4, 20],
    ["google", "gemini-4-argon", 4, 0.2, 4, 20],
    ["google", "gemini-3.8-flash", 0.75, 0.075, 0.75, 3.75],
    ["x-ai", "grok-4.7", 2, 0.5, 2, 6],
    ["x-ai", "grok-4.3", 1.25, 0.2, 1.25, 2.5],
    ["openrouter", "openai/gpt-6.2-sol", 2, 0.1, 2.5, 10],
    ["openrouter", "anthropic/claude-fable-5.2", 8, 0.2, 10, 40],
    ["openrouter", "google/gemini-4-argon", 4, 0.2, 4, 20],
    ["openrouter", "x-ai/grok-4.7", 2, 0.5, 2, 6],
  ])("%s %s", async (provider, model, ...perMillion) => {
    const n = 10_000;
    const usages = [
      { inputTokens: n },
      { inputTokens: n, cachedInputTokens: n },
      { inputTokens: n, cacheWriteTokens: n },
      { outputTokens: n },
    ];
    const totals = await Promise.all(usages.map((usage) => total({ model, provider }, usage)));
    expect(totals.map((dollars) => Number(`${dollars}e2`))).toEqual(perMillion);
  });

  test.each([
    ["openai", "gpt-6.2-sol-mini"],
    ["openai", "gpt-6.2"],
    ["openai", "constructor"],
    ["groq", "gpt-6.2-sol"],
    ["openrouter", "someone/gpt-6.2-sol"],
    ["openrouter", "x-ai/grok-4.7:free"],
  ])("%s %s has none", async (provider, model) => {
    expect(await total({ model, provider }, { inputTokens: 1 })).toBeUndefined();
  });

  test.each([
    ["openai", "gpt-6.2-sol", 272_000, "0.554"],
    ["openai", "gpt-6.2-sol", 272_001, "1.103004"],
    ["anthropic", "claude-fable-5-2", 300_000, "2.44"],
    ["anthropic", "claude-haiku-5-5", 100_000, "0.0105"],
    ["anthropic", "claude-haiku-5-5", 200_000, "0.1025"],
    ["x-ai", "grok-4.7", 200_000, "0.812"],
    ["x-ai", "grok-4.3", 200_000, "0.505"],
  ])("%s %s with %i tokens in and 1,000 out costs $%s", async (provider, model, inputTokens, dollars) => {
    expect(await total({ model, provider }, { inputTokens, outputTokens: 1000 })).toBe(dollars);
  });

  test("gpt-6.2-sol is billed like gpt-6.1-sol, whose list price in the package is the same", async () => {
    const parts = { cachedInputTokens: 700, cacheWriteTokens: 90, outputTokens: 33, webSearches: 2, fileSearches: 3 };
    for (const serviceTier of ["", "default", "flex", "fast", "priority", "scale", "constructor"])
      for (const inputTokens of [1000, 300_000]) {
        const usage = { ...parts, inputTokens, serviceTier };
        expect(await total(openai("gpt-6.2-sol"), usage)).toBe(await total(openai("gpt-6.1-sol"), usage));
      }
  });

  test.each([
    ["gpt-6.1-sol", december, "1.21"],
    ["gpt-6.3-astra", december, "4.81"],
    ["gpt-6.2-sol", december, "0.61"],
    ["gpt-6.2-sol-2026-11-03", "2027-03-01T07:59:59Z", "0.61"],
    ["gpt-6.2-sol", "2027-03-01T08:00:00Z", "1.21"],
  ])("ultrafast %s at %s costs $%s for 100k tokens and a search", async (model, at, dollars) => {
    const usage = { inputTokens: 100_000, webSearches: 1, serviceTier: "ultrafast" };
    expect(await total(openai(model), usage, at)).toBe(dollars);
  });

  test.each([
    [openai("gpt-6.2-sol"), "twelveHourCacheWriteTokens", "0.5"],
    [openai("gpt-6.1-sol"), "twelveHourCacheWriteTokens", "0.5"],
    [{ model: "claude-fable-5-2", provider: "anthropic" }, "hourCacheWriteTokens", "1.6"],
    [{ model: "anthropic/claude-sonnet-5.5", provider: "openrouter" }, "hourCacheWriteTokens", "0.4"],
    [{ price: { input: 2, output: 0, cacheWrite: 2.5 } }, "twelveHourCacheWriteTokens", "0.5"],
    [{ price: { input: 2, output: 0, cacheWrite: 2.5 } }, "hourCacheWriteTokens", "0.4"],
    [{ price: { input: 2, output: 0, longCacheWrite: 3 } }, "hourCacheWriteTokens", "0.3"],
    [{ price: { input: 2, output: 0, longCacheWrite: 3 } }, "twelveHourCacheWriteTokens", "0.3"],
  ])("with %j, 100k %s cost $%s", async (pricing, kind, dollars) => {
    expect(await total(pricing, { inputTokens: 100_000, cacheWriteTokens: 100_000, [kind]: 100_000 })).toBe(dollars);
  });

  test("a response's long context, service tier and 12-hour writes multiply", async () => {
    const details = { cache_write_tokens: 200_000, cache_write_tokens_details: { ttl_12h_tokens: 100_000 } };
    const usage = { input_tokens: 300_000, output_tokens: 0, input_tokens_details: details };
    const output = [{ type: "message", role: "assistant", content: [{ type: "output_text", text: "Hi" }] }];
    const response = { usage, output, service_tier: "ultrafast" };
    const server = await provider(stream([{ type: "response.completed", response }]));
    const { ask } = await troupeOf(server.member("responses", { model: "gpt-6.1-terra" }));
    // 100k tokens at each of $1, $1.25 and $2.50, doubled for the long context, and then six times.
    expect((await ask()).cost.total).toBe("5.7");
  });

  test.each(Object.entries(recommendedModels).flatMap(([name, models]) => Object.values(models).map((m) => [m, name])))(
    "%s, which is recommended, runs under a cost budget",
    async (model, name) => {
      const server = await provider("Hi");
      server.settings.strict = false;
      const { ask } = await troupeOf({ model }, { providers: { [name]: { baseUrl: server.url, apiKey: "key" } } });
      expect(Number((await ask("Hi", budget)).cost.total)).toBeGreaterThan(0);
    },
  );
});

describe("a provider's prices", () => {
  const million = { text: "Hi", usage: { input: 1_000_000, output: 0 } };
  const at = (input) => ({ input, output: 0 });
  const totalOf = async (reply) => (await reply).cost?.total;

  test("win over the table for that model alone, also in an override", async () => {
    const server = await provider(million);
    const providers = {
      openai: { baseUrl: server.url, apiKey: "key", prices: { "gpt-6.2-sol": at(7), "gpt-9": at(9) } },
    };
    const { ask, failure } = await troupeOf({ model: "gpt-6.2-sol" }, { providers });
    const overriding = (model) => ({ ...budget, overrides: { model } });
    expect(await totalOf(ask("Hi", budget))).toBe("7");
    expect(await totalOf(ask("Hi", overriding("gpt-9")))).toBe("9");
    expect(await totalOf(ask("Hi", overriding("openai:gpt-9")))).toBe("9");
    expect(await totalOf(ask("Hi", overriding("gpt-6.1-terra")))).toBe("2");
    expect((await failure("Hi", overriding("gpt-9-mini"))).message).toContain("needs a price");
  });

  test("stop a request at its budget", async () => {
    const server = await provider(million);
    const providers = { lab: { baseUrl: server.url, prices: { m: at(3) } } };
    const stages = ["a", "b", "c"].map((name) => ({ name, model: "lab:m" }));
    const troupe = await started({ providers, ensembles: { line: { strategy: "pipeline", stages } } });
    await expect(troupe.ask("line", "Hi", { budget: { maxCostUsd: 2 } })).rejects.toMatchObject({
      code: "budget_exceeded",
    });
    expect(server.requests).toHaveLength(1);
  });

  test.each([
    [{ model: "lab:m", price: at(1) }, "1"],
    [{ model: "lab:m" }, "2"],
    [{ model: "lab:qwen3:8b" }, "3"],
    [{ model: "lab:prefixed" }, "4"],
    [{ model: "lab:valueOf" }, "5"],
    [{ model: "lab:constructor" }, "6"],
    [{ model: "lab:__proto__" }, "6"],
  ])("come after the member's price and before the provider's: %j", async (agent, dollars) => {
    const server = await provider(million);
    const prices = { m: at(2), "qwen3:8b": at(3), "lab:prefixed": at(4), valueOf: at(5) };
    const { ask } = await troupeOf(agent, { providers: { lab: { baseUrl: server.url, prices, price: at(6) } } });
    expect(await totalOf(ask())).toBe(dollars);
  });

  test("cover a fallback and an override at another provider, and not a member's own server", async () => {
    const [down, up] = [await provider(fail(500)), await provider(million)];
    const providers = {
      openai: { baseUrl: down.url, apiKey: "key", prices: { m: at(1) } },
      ollama: { baseUrl: up.url, prices: { m: at(2) } },
    };
    const backed = await troupeOf({ model: "openai:m", maxRetries: 0, fallback: "ollama:m" }, { providers });
    expect(await totalOf(backed.ask("Hi", budget))).toBe("2");
    const moved = await troupeOf({ model: "openai:m", price: at(8) }, { providers });
    expect(await totalOf(moved.ask("Hi", { ...budget, overrides: { model: "ollama:m" } }))).toBe("2");
    const elsewhere = await troupeOf({ model: "openai:m", baseUrl: up.url }, { providers });
    expect((await elsewhere.ask()).cost).toBeNull();
  });

  test.each([
    ["claude-next-20261201", undefined, "2"],
    ["claude-advisor", undefined, "31"],
    ["claude-advisor-20261201", undefined, "31"],
    ["claude-advisor", at(5), "35"],
    ["claude-next-20261201", at(5), "10"],
    ["claude-opus-5-5", undefined, "5"],
    ["claude-unknown", undefined, undefined],
  ])("follow the model that was billed: %s, with the member's price %j", async (model, price, dollars) => {
    const events = eventsOf("anthropic", million);
    events.at(-2).usage.iterations = [{ type: "advisor_message", model, input_tokens: 1_000_000, output_tokens: 0 }];
    const server = await provider(stream(events));
    const prices = { "claude-next": at(1), "claude-advisor": at(30) };
    const providers = { anthropic: { baseUrl: server.url, apiKey: "key", prices } };
    expect(await totalOf((await troupeOf({ model: "claude-next", price }, { providers })).ask())).toBe(dollars);
  });

  test("are read from YAML and JSON, with variables and names that look like numbers", async () => {
    const { url } = await provider(million);
    const prices = `{ "3.10": { input: "\${RATE}", output: 0 } }`;
    const text = `{ "providers": { "lab": { "baseUrl": "${url}", "prices": ${prices.replace(/(input|output)/g, '"$1"')} } },
      "ensembles": { "a": { "agent": { "model": "lab:3.10" } } } }`;
    const yaml = `providers: { lab: { baseUrl: "${url}", prices: ${prices.replace('"3.10"', "3.10")} } }
ensembles: { a: { agent: { model: "lab:3.10" } } }`;
    for (const files of [{ "troupe.json": text }, { "troupe.yaml": yaml }]) {
      const env = { RATE: "0.07" };
      const troupe = await started(await load(files, env), env);
      expect(await totalOf(troupe.ask("a", "Hi", budget))).toBe("0.07");
    }
  });

  test.each([
    ["{ m: { input: 1 } }", "prices.m.output: missing"],
    ["{ m: { input: -1, output: 1 } }", "prices.m.input: expected dollars for a million tokens"],
    ["{ m: { input: $2, output: 1 } }", "prices.m.input: expected dollars for a million tokens"],
    ["{ m: { input: 1, output: 1, cachedinput: 1 } }", 'Did you mean "cachedInput"?'],
    ["{ input: 1, output: 1 }", "prices.input: expected a mapping"],
  ])("refuse %s", async (prices, message) => {
    expect((await problemsOf(`providers: { openai: { prices: ${prices} } }`)).join("\n")).toContain(message);
  });
});

describe("cached tokens in a Chat server's usage", () => {
  const replyTo = async (counts) => {
    const usage = { prompt_tokens: 100, completion_tokens: 0, ...counts };
    const server = await provider(stream([{ ...chunk({ content: "Hi" }, "stop"), usage }]));
    const price = { input: 1e6, output: 0, cachedInput: 1e5, cacheWrite: 1.25e6 };
    return (await troupeOf(server.member("chat", { price }))).ask();
  };

  test.each([
    { num_cached_tokens: 80 },
    { prompt_token_details: { cached_tokens: 80 } },
    { prompt_token_details: { num_cached_tokens: 80 } },
    {
      num_cached_tokens: 80,
      prompt_token_details: { cached_tokens: 80 },
      prompt_tokens_details: { cached_tokens: 80 },
    },
    { num_cached_tokens: 80, prompt_tokens_details: { cached_tokens: 0 } },
    { prompt_tokens_details: {}, prompt_token_details: { cached_tokens: 80 }, cached_tokens: null },
    { prompt_cache_hit_tokens: 80, prompt_cache_miss_tokens: 20 },
    { cache_read_input_tokens: 80, prompt_tokens_details: { cached_tokens: 80 } },
  ])("%j is 80 read", async (counts) => {
    expect(await replyTo(counts)).toMatchObject({
      usage: { inputTokens: 100, cachedInputTokens: 80 },
      cost: { total: "28" },
    });
  });

  test.each([
    [{ prompt_tokens_details: { cached_tokens: 0, cache_write_tokens: 80 } }, "120"],
    [{ cache_creation_input_tokens: 80, prompt_tokens_details: { cache_creation_tokens: 80 } }, "120"],
    [{ cache_creation_input_tokens: 80, cache_creation: { ephemeral_1h_input_tokens: 80 } }, "180"],
    [{ prompt_tokens_details: { cached_tokens: 80, cache_write_tokens: 80 } }, "33"],
    [{ prompt_tokens_details: { cache_write_tokens: 80, cache_write_tokens_details: { ttl_12h_tokens: 99 } } }, "220"],
    [{ num_cached_tokens: 500 }, "10"],
    [{ num_cached_tokens: -5, prompt_token_details: "none" }, "100"],
  ])("%j costs $%s", async (counts, dollars) => {
    expect((await replyTo(counts)).cost.total).toBe(dollars);
  });
});
