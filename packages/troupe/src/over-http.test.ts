import { LLMock } from "@copilotkit/aimock";
import { listModels } from "troupe";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { load, open } from "../test/project.ts";

const config = `
providers:
  mock: { baseUrl: "\${MOCK_URL}/v1", apiKey: "\${MOCK_KEY}", api: "\${API:-auto}", backend: "\${BACKEND:-openai}" }
  other: { baseUrl: "\${MOCK_URL}/v1", apiKey: "\${NOT_SET}" }
ensembles:
  solo: { agent: { model: "mock:helper", instructions: Be brief. } }
  pool: { strategy: pool, size: 2, agent: { model: "mock:helper" } }
  pipeline:
    strategy: pipeline
    stages: [{ model: "mock:helper" }, { model: "mock:helper", prompt: "Edit {{input}}" }]
  debate: { strategy: debate, agents: [{ name: pro, model: "mock:yes" }, { name: con, model: "mock:agrees" }] }
  consensus:
    strategy: consensus
    verdicts: [approve, reject]
    earlyStop: false
    agents: [{ model: "mock:yes" }, { model: "mock:no" }, { model: "mock:yes" }]
  spare: { agent: { model: "mock:down", maxRetries: 0, fallback: "mock:helper" } }
  boss: { agent: { model: "mock:boss", tools: [{ ensemble: solo }] } }
`;

const mock = new LLMock({ port: 0, host: "127.0.0.1" });
const lastOf = ({ messages }) => messages.at(-1);

beforeAll(async () => {
  mock.on({ model: "helper" }, (request) => ({ content: `<${lastOf(request).content}>` }));
  mock.on({ model: "yes" }, { content: "It is sound.\nVERDICT: approve" });
  mock.on({ model: "no" }, { content: "It is not.\n**Verdict: Reject**" });
  mock.on({ model: "agrees" }, { content: "You are right.\nAGREED" });
  mock.on({ model: "down" }, { error: { message: "Down." }, status: 503 });
  mock.on({ model: "boss" }, (request) => {
    const { role, content } = lastOf(request);
    if (role === "tool") return { content: `It said ${content}` };
    const [{ function: tool }] = request.tools;
    return { toolCalls: [{ name: tool.name, arguments: JSON.stringify({ [tool.parameters.required[0]]: "task" }) }] };
  });
  await mock.start();
});
afterAll(() => mock.stop());

describe.each([
  ["/v1/responses", { API: "responses" }],
  ["/v1/chat/completions", { API: "chat" }],
  ["/v1/messages", { BACKEND: "anthropic" }],
])("a YAML file, over %s", (path, choice) => {
  const troupeOf = () => open(config, { MOCK_URL: mock.url, MOCK_KEY: "test-key", ...choice });

  test("runs solo, pool, pipeline, debate and consensus", async () => {
    mock.clearRequests();
    const troupe = await troupeOf();
    expect((await troupe.ask("solo", "hi")).text).toBe("<hi>");
    expect(mock.getLastRequest().body.messages[0].content).toBe("Be brief.");

    for (const prompt of ["a", "b", "c"]) await troupe.tell("pool", prompt);
    expect((await troupe.drain("pool")).map(({ text }) => text)).toEqual(["<a>", "<b>", "<c>"]);

    expect((await troupe.ask("pipeline", "x")).text).toBe("<Edit <x>>");
    expect((await troupe.ask("debate", "Ship?")).details).toMatchObject({
      converged: true,
      transcript: [{ agent: "pro" }, { agent: "con" }],
    });
    expect((await troupe.ask("consensus", "Ship?")).text).toMatch(/^CONSENSUS: approve \(2 of 3, round 1\)/);
    expect(mock.getRequests().map((request) => request.path)).toEqual(Array(11).fill(path));
  });

  test("falls back to another model, and delegates to an ensemble", async () => {
    const troupe = await troupeOf();
    expect((await troupe.ask("spare", "hi")).text).toBe("<hi>");
    expect((await troupe.ask("boss", "hi")).text).toBe("It said <task>");
  });
});

test("listModels takes a config's providers, and needs only the variables of the one asked", async () => {
  const { providers } = await load(config);
  const env = { MOCK_URL: mock.url, MOCK_KEY: "test-key" };
  expect(await listModels("mock", "HELP", { providers, env })).toEqual(["helper"]);
  await expect(listModels("other", undefined, { providers, env })).rejects.toThrow("NOT_SET is not set");
  await expect(listModels("mok", undefined, { providers, env })).rejects.toThrow(/no provider "mok".*mock/);
});
