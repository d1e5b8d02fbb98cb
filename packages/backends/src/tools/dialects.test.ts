import { LLMock } from "@copilotkit/aimock";
import { createTroupe, defineTool, jsonEvents } from "troupe";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";

test.each([
  ["Responses", { backend: "openai", api: "responses" }],
  ["Chat Completions", { backend: "openai", api: "chat" }],
  ["Anthropic", { backend: "anthropic" }],
])("an approved call, a repair and a streamed list, in %s", async (_, dialect) => {
  const answers = [
    { toolCalls: [{ name: "films", arguments: '{"director":"Varda","year":null}' }] },
    { content: '{"value":[{"title":7,"note":null}]}' },
    { content: '{"value":[{"title":"Cléo de 5 à 7","note":null}]}' },
  ];
  const mock = new LLMock({ host: "127.0.0.1", port: 0, chunkSize: 4 });
  for (const [sequenceIndex, answer] of answers.entries()) mock.on({ model: "mock", sequenceIndex }, answer);
  await mock.start();
  onTestFinished(() => mock.stop());

  const inputs = [];
  const input = z.object({ director: z.string(), year: z.int().optional() });
  const tools = [defineTool({ name: "films", input, needsApproval: true, run: (given) => inputs.push(given) })];
  const agent = { ...dialect, model: "mock", baseUrl: `${mock.url}/v1`, apiKey: "none", tools };
  const troupe = await createTroupe({ ensembles: { x: { agent } } }, { env: {} });
  onTestFinished(() => troupe.close());
  troupe.on("approval.requested", ({ id }) => troupe.decide(id, { approve: true }));

  const output = z.array(z.object({ title: z.string(), note: z.string().optional() }));
  const events = [];
  for await (const event of jsonEvents(troupe.stream("x", "Name one.", { output }))) events.push(event);
  expect(inputs).toStrictEqual([{ director: "Varda" }]);
  expect(events.filter(({ type }) => type === "value" || type === "discard")).toEqual([
    { type: "value", path: [0, "title"], value: 7 },
    { type: "discard" },
    { type: "value", path: [0, "title"], value: "Cléo de 5 à 7" },
  ]);
  expect(events.filter(({ type }) => type === "string_delta").length).toBeGreaterThan(1);
});

test("a provider's own tool is sent as written", async () => {
  const search = { type: "web_search", filters: { allowed_domains: ["example.com"] } };
  const bodies = [];
  const fetch = async (_, { body }) => bodies.push(JSON.parse(body)) && new Response("{}", { status: 401 });
  const agent = {
    backend: "openai",
    api: "responses",
    baseUrl: "http://127.0.0.1:1/v1",
    model: "m",
    fetch,
    tools: [search],
  };
  const troupe = await createTroupe({ ensembles: { x: { agent } } }, { env: {} });
  onTestFinished(() => troupe.close());
  await expect(troupe.ask("x", "News?")).rejects.toMatchObject({ code: "auth" });
  expect(bodies[0].tools).toEqual([search]);
});
