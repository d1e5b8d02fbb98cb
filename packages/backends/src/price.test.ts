import { calcPrice, findProvider } from "@pydantic/genai-prices";
import { parseReply } from "troupe";
import { expect, test } from "vitest";
import { provider, stream, troupeOf } from "../test/provider/server.ts";
import { chunk } from "../test/provider/streams.ts";
import { costOf } from "./price.ts";

test("every model of every preset costs what the table's own arithmetic says, in every tier", async () => {
  const timestamp = new Date("2026-11-01T12:00:00Z");
  for (const providerId of ["openai", "anthropic", "x-ai", "google", "groq", "deepseek", "mistral"]) {
    for (const { id } of findProvider({ providerId }).models) {
      for (const inputTokens of [3000, 200_000, 300_001]) {
        const usage = {
          inputTokens,
          cachedInputTokens: 1000,
          cacheWriteTokens: 500,
          outputTokens: 77,
          reasoningTokens: 0,
        };
        const cost = await costOf(usage, { model: id, provider: providerId }, timestamp.getTime());
        const listed = calcPrice(
          { input_tokens: inputTokens, cache_read_tokens: 1000, cache_write_tokens: 500, output_tokens: 77 },
          id,
          { providerId, timestamp },
        );
        if (listed?.model_price.input_mtok)
          expect(Number(cost.total), `${id} ${inputTokens}`).toBeCloseTo(listed.total_price, 10);
      }
    }
  }
});

test("costs are exact, add up over turns, and survive JSON", async () => {
  const server = await provider({ text: "Hi", usage: { input: 400, output: 0 } });
  const { ask, troupe } = await troupeOf(server.member("chat", { model: "o4-mini" }));
  const reply = await ask();
  expect(reply.cost).toEqual({ input: "0.00044", output: "0", cachedDiscount: "0", total: "0.00044" });
  expect(parseReply(JSON.stringify(reply))).toStrictEqual(reply);
  await ask();
  await ask();
  expect((await troupe.status("a")).cost.total).toBe("0.00132");
});

test.each(["my-model", "deepseek-chat", "mistral-large", "gpt-oss-120b"])(
  "%s on an unknown server has no price",
  async (model) => {
    const server = await provider("Hi");
    const { ask, failure } = await troupeOf(server.member("chat", { model }));
    expect((await ask()).cost).toBeNull();
    expect((await failure("Hi", { budget: { maxCostUsd: 1 } })).message).toContain("needs a price");
  },
);

test("a call whose usage is not reported has an unknown cost, not 0", async () => {
  const server = await provider(stream([chunk({ content: "Hi" }, "stop")]));
  expect((await (await troupeOf(server.member("chat"))).ask()).cost).toBeNull();
});

test("a provider's price holds for its members, and a reported cost wins", async () => {
  const usage = { prompt_tokens: 10, completion_tokens: 5, cost: 0.1 + 0.2 };
  const server = await provider("Hi", stream([{ ...chunk({ content: "Hi" }, "stop"), usage }]));
  const providers = { lab: { baseUrl: server.url, price: { input: 1, output: 4 } } };
  const { ask } = await troupeOf({ model: "lab:m" }, { providers });
  expect((await ask()).cost.total).toBe("0.00003");
  expect((await ask()).cost).toMatchObject({ input: "0.1", output: "0.2", total: "0.3" });
});

test("the service tier and hosted searches are charged", async () => {
  const usage = { input_tokens: 1_000_000, output_tokens: 0 };
  const output = [
    { type: "web_search_call", action: { type: "search" } },
    { type: "web_search_call", action: { type: "open_page" } },
  ];
  const server = await provider(
    stream([{ type: "response.completed", response: { usage, output, service_tier: "default" } }]),
  );
  expect((await (await troupeOf(server.member("responses"))).ask()).cost.total).toBe("1.26");
  const flex = { inputTokens: 1_000_000, outputTokens: 0, cachedInputTokens: 0, serviceTier: "flex" };
  expect((await costOf(flex, { model: "gpt-5", provider: "openai" }, Date.parse("2026-11-01"))).total).toBe("0.625");
});
