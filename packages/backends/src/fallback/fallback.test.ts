import { defineBackend, TroupeError } from "troupe";
import { expect, test, vi } from "vitest";
import { fail, provider, stream, troupeOf } from "../../test/provider/server.ts";
import { chunk, dialects, sse } from "../../test/provider/streams.ts";

const pairs = dialects.flatMap((first) => dialects.map((second) => [first, second]));

test.each(pairs)("%s hands a half-done turn to %s, and takes the conversation back", async (first, second) => {
  const run = vi.fn(() => "noon");
  const broken = (response, { events }) => void response.end(sse(events({ text: "Half an answer" }).slice(0, 3)));
  const primary = await provider(
    { reasoning: "Private.", text: "Answer-1" },
    { reasoning: "Private.", calls: [{ name: "clock" }] },
    broken,
    "Answer-3",
  );
  const spare = await provider({ reasoning: "Spare thought.", text: "Answer-2" });
  const own = {
    instructions: "Be brief.",
    tools: [{ name: "clock", description: "Tells the time.", run }],
    maxRetries: 0,
  };
  const troupe = await troupeOf(
    primary.member(first, { ...own, fallback: spare.member(second, { apiKey: "spare-key" }) }),
  );
  const story = ({ text }) => text.match(/(Question|Answer)-\d|noon/g);

  await troupe.ask("Question-1");
  const { reply, of } = await troupe.run("Question-2");
  expect([reply.text, of("discard").length, run.mock.calls.length]).toEqual(["Answer-2", 1, 1]);
  expect(story(spare.requests[0])).toEqual(["Question-1", "Answer-1", "Question-2", "noon"]);
  expect(spare.requests[0].text).toMatch(/Be brief.*Tells the time/);
  expect(JSON.stringify(spare.requests)).not.toMatch(/Private|sk-test|previous_response_id/);
  expect(troupe.warnings).toEqual([expect.stringContaining("falls back to")]);

  expect((await troupe.ask("Question-3")).text).toBe("Answer-3");
  expect(story(primary.requests[3]).slice(-3)).toEqual(["noon", "Answer-2", "Question-3"]);
  expect(primary.requests[3].text).not.toContain("Spare thought");
});

test("Mistral gets ids and an order of roles that it takes", async () => {
  const primary = await provider({ calls: [{ name: "look" }] }, fail(500));
  const mistral = await provider("Seen.");
  const tools = [{ name: "look", description: "Looks.", run: () => ({ type: "image", data: btoa("GIF89a") }) }];
  const providers = { mistral: { baseUrl: mistral.url, apiKey: "k" } };
  await (await troupeOf(primary.member("anthropic", { tools, fallback: "mistral:m" }), { providers })).ask();
  const { messages } = mistral.bodies[0];
  expect(messages.map(({ role }) => role)).toEqual(["user", "assistant", "tool", "assistant", "user"]);
  expect(messages[2].tool_call_id).toMatch(/^[a-zA-Z0-9]{9}$/);
});

test.each([
  [
    "gemini",
    { tool_calls: [{ extra_content: { google: { thought_signature: "skip_thought_signature_validator" } } }] },
  ],
  ["deepseek", { reasoning_content: "" }],
])("%s gets the stand-in that it wants for another model's reasoning", async (name, standIn) => {
  const [primary, spare] = [await provider({ calls: [{ name: "look" }] }, fail(401)), await provider("Seen.")];
  const providers = { [name]: { baseUrl: spare.url, apiKey: "k" } };
  await (await troupeOf(primary.member("chat", { fallback: `${name}:m` }), { providers })).ask();
  expect(spare.bodies[0].messages[1]).toMatchObject(standIn);
});

test.each([
  [undefined, "Q1A1Q2A2Q3A3Q4A4Q5"],
  [3, "Q5"],
])(
  "a backend with its own session is told the turns that it missed (maxHistoryTokens: %s)",
  async (maxHistoryTokens, replayed) => {
    const primary = await provider("A1", fail(401), "A3", fail(401), "A5");
    const heard = [];
    const backend = defineBackend({
      name: "own",
      async *run(turn) {
        heard.push([turn.session, ...turn.messages.map(({ content }) => content[0].text ?? content), turn.text]);
        turn.checkpoint("kept");
        yield { type: "result", text: turn.text.replace("Q", "A") };
      },
    });
    const { ask } = await troupeOf(primary.member("chat", { maxHistoryTokens, fallback: { backend } }));
    for (const n of [1, 2, 3, 4, 5]) await ask(`Q${n}`);
    expect(heard).toEqual([
      [undefined, "Q1", "A1", "Q2"],
      ["kept", "Q3", "A3", "Q4"],
    ]);
    expect(primary.bodies[4].messages.map(({ content }) => content).join("")).toBe(replayed);
  },
);

test("the tool calls of a failed backend of another kind are told to the next", async () => {
  const spare = await provider("Done.");
  const backend = defineBackend({
    name: "own",
    run({ emit }) {
      emit({ type: "tool_use", id: "1", name: "pay", input: { sum: 5 } });
      emit({ type: "tool_result", id: "1", output: "paid", isError: false });
      throw new TroupeError("connection", "Lost.");
    },
  });
  await (await troupeOf({ backend, fallback: spare.member("chat") })).ask("Pay", {
    messages: [{ role: "user", content: "Seed" }],
  });
  expect(spare.bodies[0].messages.map(({ content }) => content)).toEqual([
    "Seed\n\nPay",
    expect.stringMatching(/pay with \{"sum":5\}.*paid/s),
    "Pay",
  ]);
});

test("a script that fails leaves the prompt to be sent once", async () => {
  const spare = await provider("Done.");
  await (await troupeOf({ backend: "script", replies: [{ error: "quota" }], fallback: spare.member("chat") })).ask(
    "Once",
  );
  expect(spare.bodies[0].messages).toEqual([{ role: "user", content: "Once" }]);
});

test("a member with no key runs on its fallback", async () => {
  const { ask, warnings } = await troupeOf({ model: "gpt-5", fetch: vi.fn(), fallback: { backend: "echo" } });
  expect(await ask()).toMatchObject({ text: "echo: Hi", cost: { total: "0" } });
  expect(warnings[0]).toContain("OPENAI_API_KEY");
});

test("when all fail, the error tells of each", async () => {
  const [first, second] = [await provider(fail(402, "No money")), await provider(fail(429, "Too fast"))];
  const error = await (
    await troupeOf(first.member("chat", { fallback: [second.member("chat"), { model: "grok-4", fetch: vi.fn() }] }))
  ).failure();
  expect(error).toMatchObject({ code: "rate_limited", retryable: true });
  expect(error.message).toMatch(/No money.*Fallback 1: .*Too fast.*Fallback 2: .*XAI_API_KEY/);
});

test.each([
  ["refused", stream([chunk({ refusal: "No." }, "stop")]), {}],
  ["truncated", { text: "Cut", cut: true }, {}],
  ["budget_exceeded", stream([{ error: { code: 400 }, usage: { prompt_tokens: 99 } }]), { budget: { maxTokens: 9 } }],
])("%s does not fall back", async (code, step, options) => {
  const primary = await provider(step);
  expect(
    (await (await troupeOf(primary.member("chat", { fallback: { backend: "echo" } }))).failure("Hi", options)).code,
  ).toBe(code);
});

test.each([
  [[429, "90"], [429, "120"], 90_000],
  [[429, "90"], [401, "120"], 90_000],
  [[503, ""], [429, "120"], undefined],
])("after %j and then %j, the wait is the soonest of those that may pass: %s", async (first, second, wait) => {
  const failing = ([status, seconds]) => provider(fail(status, "", { "retry-after": seconds }));
  const [primary, backup] = [await failing(first), await failing(second)];
  const { failure } = await troupeOf(primary.member("chat", { fallback: backup.member("chat") }));
  const { retryable, retryAfterMs } = await failure();
  expect([retryable, retryAfterMs]).toEqual([true, wait]);
});

test("overrides reach a fallback, except the model", async () => {
  const [primary, spare] = [await provider(fail(401)), await provider("Hi")];
  const { ask } = await troupeOf(primary.member("chat", { fallback: spare.member("anthropic") }));
  await ask("Hi", { overrides: { model: "gpt-5-mini", maxOutputTokens: 99, verbosity: "low" } });
  expect(spare.bodies).toMatchObject([{ model: "claude-sonnet-4-6", max_tokens: 99 }]);
});
