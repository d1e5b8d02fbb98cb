import { checkConfig, defineBackend } from "troupe";
import { expect, onTestFinished, test, vi } from "vitest";
import { load } from "../../test/project.ts";

async function warningsOf(config, today = "2026-12-24") {
  vi.useFakeTimers({ toFake: ["Date"], now: new Date(today) });
  onTestFinished(() => vi.useRealTimers());
  const warnings = [];
  await checkConfig(config, { env: {}, onWarning: (message) => warnings.push(message) });
  return warnings;
}

const providers = {
  xai: { baseUrl: "http://127.0.0.1:9/v1" },
  lab: { baseUrl: "http://127.0.0.1:9/v1" },
  second: { baseUrl: "https://api.openai.com/v1" },
};
const warningsFor = (agent, today) => warningsOf({ providers, ensembles: { a: { agent } } }, today);

test.each([
  [{ model: "gpt-5" }, "2026-12-11", "gpt-6.2-sol"],
  [{ model: "gpt-5-2025-08-07" }, "2026-12-11", "gpt-6.2-sol"],
  [{ model: "gpt-5-nano" }, "2026-12-11", "gpt-6-luna"],
  [{ model: "o3" }, "2026-12-11", "gpt-6.2-sol"],
  [{ model: "gpt-4o-2024-05-13" }, "2026-10-23", "gpt-6.2-sol"],
  [{ model: "openai:gpt-5-mini" }, "2026-12-11", "openai:gpt-6.1-terra"],
  [{ model: "openai:ft:o4-mini-2025-04-16:acme::x1" }, "2026-10-23", "openai:gpt-6.1-terra"],
  [{ model: "second:gpt-5" }, "2026-12-11", "second:gpt-6.2-sol"],
  [{ model: "openrouter:openai/gpt-5:online" }, "2026-12-11", "openrouter:openai/gpt-6.2-sol"],
  [{ model: "openrouter:anthropic/claude-3.7-sonnet" }, "2026-02-19", "openrouter:anthropic/claude-sonnet-5.5"],
  [{ model: "grok-4-0709" }, "2026-05-15", "grok-4.3"],
  [{ model: "xai:grok-4-latest" }, "2026-05-15", "xai:grok-4.3"],
  [{ backend: "openai", model: "gpt-5" }, "2026-12-11", "gpt-6.2-sol"],
  [{ backend: "openai", model: "grok-4", baseUrl: "https://api.x.ai/v1" }, "2026-05-15", "grok-4.3"],
  [{ backend: "codex", model: "gpt-5" }, "2026-12-11", "gpt-6.2-sol"],
  [{ backend: "claude", model: "claude-opus-4-20250514" }, "2026-06-15", "claude-opus-5-5"],
])("%j gets a warning", async (agent, date, replacement) => {
  expect(await warningsFor(agent)).toEqual([
    `ensembles.a.agent.model: ${agent.model} was retired on ${date}. Use ${replacement} instead.`,
  ]);
});

test.each([
  { model: "gpt-5.5" },
  { model: "gpt-5.4-mini" },
  { model: "grok-4.3" },
  { model: "claude-opus-4-5" },
  { model: "claude-sonnet-4-6" },
  { model: "lab:gpt-5" },
  { model: "ollama:o3" },
  { model: "openrouter:someone/gpt-5" },
  { model: "gpt-5", baseUrl: "http://127.0.0.1:9/v1" },
  { backend: "openai" },
  { backend: "codex", model: "gpt-5", modelProvider: "ours" },
  { backend: defineBackend({ name: "openai", run: async () => {} }), model: "gpt-5" },
])("%j gets none", async (agent) => {
  expect(await warningsFor(agent)).toEqual([]);
});

test("a model that still works is warned of ahead of its date", async () => {
  expect((await warningsFor({ model: "gpt-4o" }, "2027-01-13"))[0]).toContain("will be retired on 2027-01-14");
  expect((await warningsFor({ model: "gpt-4o" }, "2027-01-14"))[0]).toContain("was retired on 2027-01-14");
});

test("each place that names a retired model gets one warning, with its line", async () => {
  const config = await load(`agents:
  used: { model: gpt-5 }
  unused: { model: o3, fallback: grok-4 }
  incomplete: { model: qwen3 }
ensembles:
  inner:
    strategy: debate
    agents: [{ use: used, name: a }, { use: used, name: b }]
    judge: { model: "\${JUDGE:-gpt-5-mini}" }
  outer: { agent: { ensemble: inner } }
  backed: { agent: { model: gpt-6.2-sol, fallback: [gpt-4.1, { backend: codex, model: gpt-5 }] } }
`);
  expect((await warningsOf(config)).map((line) => /troupe\.yaml:(\d+):\d+: (\S+): (\S+)/.exec(line).slice(1))).toEqual([
    ["2", "agents.used.model", "gpt-5"],
    ["3", "agents.unused.model", "o3"],
    ["3", "agents.unused.fallback", "grok-4"],
    ["9", "ensembles.inner.judge.model", "gpt-5-mini"],
    ["11", "ensembles.backed.agent.fallback[0]", "gpt-4.1"],
    ["11", "ensembles.backed.agent.fallback[1].model", "gpt-5"],
  ]);
});
