import { expect, test } from "vitest";
import { fail, key, provider, troupeOf } from "../../test/provider/server.ts";

const search = { type: "web_search" };
const claudeSearch = { type: "web_search_20250305", name: "web_search" };
const look = { name: "look", run: () => "Seen." };
const toolsSent = (server) => server.bodies.map(({ tools = [] }) => tools.map((tool) => tool.name ?? tool.type).sort());
const leftBehind = (warnings) => warnings.filter((warning) => warning.includes("goes without web_search"));

function memberAt(server, options) {
  const connection = { baseUrl: server.url, apiKey: key };
  const providers = { openai: { ...connection, api: "responses" }, anthropic: connection, xai: connection };
  return troupeOf({ model: "gpt-6.2-sol", tools: [search, look], ...options }, { providers });
}

test.each([
  ["claude-sonnet-5-5", ["look"], 1],
  ["grok-4.3", ["look"], 1],
  [{ backend: "anthropic", model: "claude-sonnet-5-5" }, ["look"], 1],
  [{ model: "claude-sonnet-5-5", warnings: false }, ["look"], 0],
  [{ model: "claude-sonnet-5-5", tools: [claudeSearch] }, ["web_search"], 0],
  ["gpt-6.1-terra", ["look", "web_search"], 0],
  [{ backend: "openai", model: "gpt-6.1-terra" }, ["look", "web_search"], 0],
])("the fallback %j gets %j", async (fallback, tools, warned) => {
  const server = await provider(fail(401), "One.", fail(401), "Two.");
  const { ask, warnings } = await memberAt(server, { fallback });
  expect([(await ask()).text, (await ask()).text]).toEqual(["One.", "Two."]);
  expect(toolsSent(server).slice(0, 2)).toEqual([["look", "web_search"], tools]);
  expect(leftBehind(warnings)).toHaveLength(warned);
});

test("a fallback at a baseUrl of its own is another provider, also in the middle of a turn", async () => {
  const server = await provider({ calls: [{ name: "look" }] }, fail(401));
  const other = await provider("Done.");
  const { ask, warnings } = await memberAt(server, { fallback: other.member("responses") });
  expect((await ask()).text).toBe("Done.");
  expect([toolsSent(other), leftBehind(warnings).length]).toEqual([[["look"]], 1]);
  expect(other.requests[0].text).toContain("Seen.");
});

test("an override leaves hosted tools behind only when it names another provider's model", async () => {
  const server = await provider("Hi");
  const { ask, warnings } = await memberAt(server, {});
  for (const model of ["claude-sonnet-5-5", "gpt-6.1-terra", "my-fine-tune"]) await ask("Hi", { overrides: { model } });
  expect(toolsSent(server)).toEqual([["look"], ["look", "web_search"], ["look", "web_search"]]);
  expect(leftBehind(warnings)).toHaveLength(1);
});

test("after an override has moved the member, a fallback at the member's own provider still gets them", async () => {
  const server = await provider(fail(401), "Hi");
  const { ask } = await memberAt(server, { fallback: "gpt-6.1-terra" });
  await ask("Hi", { overrides: { model: "claude-sonnet-5-5" } });
  expect(toolsSent(server)).toEqual([["look"], ["look", "web_search"]]);
});
