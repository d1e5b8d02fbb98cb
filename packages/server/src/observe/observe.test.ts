import { context, propagation, SpanStatusCode, trace } from "@opentelemetry/api";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { createTroupe, defineTool, TroupeError } from "troupe";
import { connect } from "troupe/client";
import { createHandler, jsonLog, traceTroupe } from "troupe/server";
import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { listening } from "../../test/raw-http.ts";
import { served } from "../../test/served.ts";

const backend = () =>
  scriptedBackend(({ text }) =>
    text.startsWith("fail")
      ? new TroupeError("quota", `No credit for ${text}`)
      : {
          text,
          usage: { inputTokens: 10, outputTokens: 5, cachedInputTokens: 4, reasoningTokens: 1 },
          cost: { input: "0.25", output: "0", cachedDiscount: "0", total: "0.25" },
        },
  );
const nested = () => ({
  ensembles: { inner: { agent: { backend: backend() } }, 'a"b': { agent: { ensemble: "inner" } } },
});

describe("metrics", () => {
  const scrape = async (url) => (await (await fetch(`${url}/metrics`)).text()).split("\n");

  test("count requests, tokens and cost once, under the ensemble that was asked", async () => {
    const { url } = await served(nested());
    const client = connect(url);
    for (const prompt of ["one", "two", "fail"]) await client.ask('a"b', prompt).catch(() => {});
    const lines = await scrape(url);
    expect(lines).toEqual(
      expect.arrayContaining([
        'troupe_http_requests_total{protocol="native",method="POST",route="/v1/ensembles/:name/ask",status="200"} 2',
        'troupe_requests_total{ensemble="a\\"b",outcome="completed"} 2',
        'troupe_requests_total{ensemble="a\\"b",outcome="quota"} 1',
        'troupe_request_duration_seconds_bucket{ensemble="a\\"b",le="+Inf"} 2',
        'troupe_cached_input_tokens_total{ensemble="a\\"b"} 8',
        'troupe_reasoning_tokens_total{ensemble="a\\"b"} 2',
        'troupe_cost_usd_total{ensemble="a\\"b"} 0.5',
        'troupe_requests_queued{ensemble="inner"} 0',
      ]),
    );
    expect(lines.filter((line) => line.startsWith("troupe_tokens_total"))).toEqual([
      'troupe_tokens_total{ensemble="a\\"b",type="input"} 20',
      'troupe_tokens_total{ensemble="a\\"b",type="output"} 10',
    ]);
    expect(lines.filter((line) => /_total{ensemble="inner"/.test(line))).toEqual([]);
  });

  test("have a bounded set of labels", async () => {
    const { url, troupe } = await served({});
    for (let n = 0; n < 210; n++) {
      await troupe.start({ name: `e${n}`, agent: { backend: "echo" } });
      await troupe.ask(`e${n}`, "hi");
    }
    await fetch(`${url}/made-up`, { method: "PURGE" });
    await fetch(`${url}/v1/ensembles/made-up`);
    const lines = await scrape(url);
    expect(lines.filter((line) => line.startsWith("troupe_requests_total"))).toHaveLength(201);
    expect(lines).toContain('troupe_requests_total{ensemble="(other)",outcome="completed"} 10');
    expect(lines.join()).not.toMatch(/made-up|PURGE/);
  });
});

describe("the log", () => {
  test("is JSON lines with no prompt, answer, message or key", async () => {
    const lines = [];
    function authorize({ headers }) {
      if (headers.has("x-break")) throw new Error("SECRET\n    at SECRET");
      return { tenant: "ann" };
    }
    const log = jsonLog({ write: (line) => lines.push(line) });
    const { url } = await served(nested(), { token: "SECRET", authorize, log });
    const client = connect(url, { token: "SECRET" });
    await client.ask('a"b', "SECRET", { conversation: "SECRET" });
    await client.ask("inner", "fail SECRET").catch(() => {});
    await fetch(`${url}/SECRET?key=SECRET`, { headers: { authorization: "Bearer SECRET2" } });
    const broken = await fetch(`${url}/v1/ensembles`, { headers: { authorization: "Bearer SECRET", "x-break": "1" } });

    expect(lines.join() + (await broken.text())).not.toContain("SECRET");
    expect(lines.map((line) => JSON.parse(line))).toMatchObject([
      {
        level: "info",
        event: "request.settled",
        ensemble: 'a"b',
        tenant: "ann",
        costUsd: "0.25",
        usage: { inputTokens: 10 },
      },
      { level: "info", event: "http", route: "/v1/ensembles/:name/ask", status: 200, tenant: "ann" },
      { level: "warn", event: "request.settled", error: "quota" },
      { level: "error", event: "http", status: 502, error: "quota" },
      { level: "warn", event: "http", status: 401, route: "other" },
      { level: "error", status: 500, thrown: expect.arrayContaining([expect.stringContaining("authorize")]) },
    ]);
  });

  test.each(["client", "server"])("takes it as no failure when the %s ends a feed of events", async (side) => {
    const entries = [];
    await using troupe = await createTroupe(nested());
    const handler = createHandler(troupe, { log: (entry) => entries.push(entry) });
    const { body } = await handler(new Request("http://localhost/v1/events"));
    await (side === "client" ? body.cancel() : Promise.all([new Response(body).text(), handler.close()]));
    expect(entries).toMatchObject([{ level: "info", route: "/v1/events", error: undefined }]);
  });

  test("that throws fails no request", async () => {
    const { url } = await served(nested(), { log: () => JSON.parse("{") });
    expect((await connect(url).ask("inner", "hi")).text).toBe("hi");
  });
});

describe("spans", () => {
  function registerSdk() {
    const exporter = new InMemorySpanExporter();
    new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
    onTestFinished(() => {
      for (const api of [trace, context, propagation]) api.disable();
    });
    return () => flush().then(() => exporter.getFinishedSpans());
  }

  const treeOf = (spans, parentId) =>
    spans
      .filter(({ parentSpanContext }) => parentSpanContext?.spanId === parentId)
      .map((span) => [span.name, ...treeOf(spans, span.spanContext().spanId)]);

  /** Calls a tool, and then answers. */
  const toolCallingModel = () =>
    listening(async (request, response) => {
      const hasResult = Buffer.concat(await request.toArray()).includes('"role":"tool"');
      const call = {
        index: 0,
        id: "call_1",
        type: "function",
        function: { name: "find", arguments: '{"q":"SECRET"}' },
      };
      const [delta, finish_reason] = hasResult
        ? [{ content: "SECRET" }, "stop"]
        : [{ tool_calls: [call] }, "tool_calls"];
      const chunk = {
        choices: [{ index: 0, delta, finish_reason }],
        usage: { prompt_tokens: 7, completion_tokens: 3 },
      };
      response.writeHead(200, { "content-type": "text/event-stream" });
      response.end(`data: ${JSON.stringify(chunk)}\n\ndata: [DONE]\n\n`);
    });

  test("nest request, turn, model call and tool under the embedder's active span", async () => {
    const finished = registerSdk();
    const find = defineTool({
      name: "find",
      description: "Finds.",
      input: z.object({ q: z.string() }),
      run: () => "SECRET",
    });
    const connection = { baseUrl: `${await toolCallingModel()}/v1`, api: "chat", apiKey: "SECRET" };
    const agent = { name: "clerk", backend: "openai", model: "m1", tools: [find], ...connection };
    await using troupe = await createTroupe({ ensembles: { desk: { agent } } }, { env: {} });
    onTestFinished(traceTroupe(troupe));
    await trace.getTracer("app").startActiveSpan("checkout", async (span) => {
      await troupe.ask("desk", "SECRET", { overrides: { model: "m2" } });
      span.end();
    });

    const spans = await finished();
    expect(treeOf(spans)).toEqual([
      ["checkout", ["invoke_workflow desk", ["invoke_agent clerk", ["chat m2"], ["execute_tool find"], ["chat m2"]]]],
    ]);
    const attributesOf = (name) => spans.find((span) => span.name === name).attributes;
    expect(attributesOf("chat m2")).toMatchObject({
      "gen_ai.operation.name": "chat",
      "gen_ai.provider.name": "openai",
      "gen_ai.request.model": "m2",
      "gen_ai.usage.input_tokens": 7,
    });
    expect(attributesOf("invoke_workflow desk")).toMatchObject({
      "gen_ai.agent.name": "desk",
      "gen_ai.usage.output_tokens": 6,
    });
    for (const name of ["invoke_workflow desk", "invoke_agent clerk", "chat m2"])
      expect(attributesOf(name)["gen_ai.conversation.id"]).toBe("default");
    expect(JSON.stringify(spans.map(({ attributes, events, status }) => [attributes, events, status]))).not.toMatch(
      "SECRET",
    );
  });

  test("of served requests follow each one's traceparent, once, and carry only an error's code", async () => {
    const finished = registerSdk();
    const { url, troupe } = await served(nested());
    onTestFinished(traceTroupe(troupe));
    const from = (id) => connect(url, { headers: { traceparent: `00-${id.repeat(32)}-${id.repeat(16)}-01` } });
    await Promise.allSettled([from("a").ask('a"b', "hi"), from("b").stream("inner", "fail SECRET").next()]);

    const spans = await finished();
    expect(treeOf(spans, "a".repeat(16))).toEqual([['invoke_workflow a"b', ["invoke_agent inner/inner", ["chat"]]]]);
    const failed = spans.filter((span) => span.spanContext().traceId === "b".repeat(32));
    expect(failed.map(({ name, status, attributes }) => [name, status, attributes["error.type"]])).toEqual([
      ["invoke_agent inner", { code: SpanStatusCode.ERROR }, "quota"],
      ["invoke_workflow inner", { code: SpanStatusCode.ERROR }, "quota"],
    ]);
  });

  test("cost no listener until an SDK is registered", async () => {
    await using troupe = await createTroupe(nested());
    const on = vi.spyOn(troupe, "on");
    const handler = createHandler(troupe);
    const hearsEveryEvent = async () => {
      await handler(new Request("http://localhost/v1/ensembles"));
      return on.mock.calls.some(([name]) => name === "turn.event");
    };
    expect(await hearsEveryEvent()).toBe(false);
    registerSdk();
    expect(await hearsEveryEvent()).toBe(true);
  });
});
