import { context, propagation, trace } from "@opentelemetry/api";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { defineBackend } from "troupe";
import { connect } from "troupe/client";
import { traceTroupe } from "troupe/server";
import { expect, onTestFinished, test } from "vitest";
import { served } from "../../test/served.ts";

const named = { model: "routed", responseId: "resp_1" };
const backend = defineBackend({
  name: "searching",
  async run({ emit }) {
    emit({ type: "tool_use", id: "t1", name: "web_search", input: {}, providerExecuted: true });
    emit({ type: "tool_result", id: "t1", output: [], isError: false, providerExecuted: true });
    emit({ type: "usage", usage: { inputTokens: 1, outputTokens: 1, cachedInputTokens: 0, reasoningTokens: 0 } });
    emit({ type: "result", text: "Found.", ...named });
  },
});
const config = { ensembles: { a: { agent: { backend } } } };

test("a client is told the answering model, and which tools the provider ran", async () => {
  const client = connect((await served(config)).url);
  const events = [];
  for await (const event of client.stream("a", "Hi")) events.push(event);
  expect(events.filter((event) => event.providerExecuted).map(({ type }) => type)).toEqual(["tool_use", "tool_result"]);
  expect(events.at(-1).reply.turns).toMatchObject([named]);
  expect((await client.history("a")).items[0].turns).toMatchObject([
    { ...named, toolCalls: [{ providerExecuted: true }] },
  ]);
});

test("the spans of the turn and of its last call name the response", async () => {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  onTestFinished(() => {
    for (const api of [trace, context, propagation]) api.disable();
  });
  const { troupe } = await served(config);
  onTestFinished(traceTroupe(troupe));
  await troupe.ask("a", "Hi");
  const response = { "gen_ai.response.model": "routed", "gen_ai.response.id": "resp_1" };
  await expect
    .poll(() => exporter.getFinishedSpans().map(({ attributes }) => attributes))
    .toMatchObject([
      { "gen_ai.tool.name": "web_search", "troupe.provider_executed": true },
      { "gen_ai.operation.name": "chat", "gen_ai.usage.input_tokens": 1, ...response },
      { "gen_ai.operation.name": "invoke_agent", ...response },
      { "gen_ai.operation.name": "invoke_workflow" },
    ]);
});
