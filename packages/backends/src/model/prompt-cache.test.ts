import { describe, expect, test } from "vitest";
import { fail, key, provider, troupeOf } from "../../test/provider/server.ts";

const rejects = (message, status = 400) => fail(status, { error: { message } });
const instructions = "Be brief.";
const look = { name: "look", run: () => "Seen." };

/** A troupe whose presets have all been moved to `server`. */
function movedTo(server, agent, ensemble = {}) {
  const connection = { baseUrl: server.url, apiKey: key };
  const providers = Object.fromEntries(["openai", "anthropic", "openrouter", "xai"].map((name) => [name, connection]));
  return troupeOf(agent, { providers, ensemble });
}

function markedBlocks(body) {
  const blocks = [];
  JSON.stringify(body, (_, node) => {
    if (node?.cache_control || node?.prompt_cache_breakpoint) blocks.push(node);
    return node;
  });
  return blocks;
}
const marked = (body) => markedBlocks(body).map((block) => block.text ?? block.content ?? block.name);

const responses = { model: "gpt-6.2-sol", api: "responses" };
const chat = { model: "gpt-6.2-sol", api: "chat" };
const claude = { model: "claude-sonnet-5-5" };
const routedClaude = { model: "openrouter:anthropic/claude-sonnet-5.5" };

describe.each([responses, chat, claude, routedClaude, { model: "openrouter:openai/gpt-6.2-sol" }])("%j", (member) => {
  test.each([
    ["a lone question", {}, {}, false],
    ["an ephemeral question", {}, { ephemeral: true }, false],
    [
      "a pool's question in a named conversation that keeps no history",
      { strategy: "pool", size: 2, history: "fresh" },
      { conversation: "c" },
      false,
    ],
    ["the first question of a named conversation", {}, { conversation: "c" }, true],
  ])("%s", async (_, ensemble, options, isMarked) => {
    const server = await provider("Hi");
    await (await movedTo(server, { ...member, instructions }, ensemble)).ask("Why?", options);
    expect(marked(server.bodies[0])).toEqual(isMarked ? [instructions, "Why?"] : [instructions]);
    const isExplicit = member.model.includes("gpt") && !isMarked;
    expect(server.bodies[0].prompt_cache_options).toEqual(isExplicit ? { mode: "explicit" } : undefined);
  });

  test("a prompt that a tool step may follow is marked, and so is the tool's result", async () => {
    const server = await provider({ calls: [{ name: "look" }] }, "Done.");
    await (await movedTo(server, { ...member, instructions, tools: [look] })).ask("Look.");
    expect(server.bodies.map((body) => marked(body).at(-1))).toEqual(["Look.", "Seen."]);
  });

  test("the end of the caller's own messages is marked, because other requests may share them", async () => {
    const server = await provider("4");
    const messages = [
      { role: "user", content: "1+1" },
      { role: "assistant", content: "2" },
    ];
    await (await movedTo(server, member)).ask("2+2", { messages, ephemeral: true });
    expect(marked(server.bodies[0])).toEqual(["1+1", "2+2"]);
  });

  test("a debater's prompt is marked only if the debater speaks again", async () => {
    const server = await provider("I disagree.");
    const agents = ["pro", "con"].map((name) => ({ ...member, name }));
    await (await movedTo(server, undefined, { strategy: "debate", turns: 3, agents })).ask("Tabs?");
    expect(server.bodies.slice(0, 2).map((body) => marked(body).length)).toEqual([1, 0]);
  });

  test.each([
    ["prompt_cache_breakpoint is not supported on this model", 400],
    ["Unknown parameter: 'prompt_cache_options'.", 400],
    ["messages.0.content.0.cache_control: Extra inputs are not permitted", 422],
    ["No endpoints found that support cache control", 404],
    ["messages[0].content must be a string", 400],
  ])("a server that says %s is asked without marks from then on", async (message, status) => {
    const server = await provider(rejects(message, status), "Hi");
    const { ask, warnings } = await movedTo(server, { ...member, instructions });
    await ask();
    await ask();
    expect(server.requests.map(({ text }) => /cache/.test(text))).toEqual([true, false, false]);
    expect(server.requests[2].text).toContain(instructions);
    expect(warnings).toEqual([expect.stringContaining("does not take prompt cache marks")]);
  });
});

describe("OpenAI", () => {
  const developerTexts = ({ input }) => input.filter(({ role }) => role === "developer").map((m) => m.content[0].text);

  test("a chain holds the instructions once, and is left when they change", async () => {
    const server = await provider("Hi");
    const { ask } = await movedTo(server, { ...responses, instructions });
    await ask("1");
    await ask("2");
    await ask("3", { overrides: { instructions: "Be long." } });
    await ask("4", { overrides: { instructions: "Be long." } });
    expect(server.bodies.map((body) => [developerTexts(body), body.previous_response_id, body.instructions])).toEqual([
      [[instructions], undefined, undefined],
      [[], "resp_1", undefined],
      [["Be long."], undefined, undefined],
      [[], "resp_3", undefined],
    ]);
  });

  test("a lost chain is sent again with its instructions", async () => {
    const server = await provider("Hi");
    const { ask } = await movedTo(server, { ...responses, instructions });
    await ask("1");
    server.memory.responses.clear();
    await ask("2");
    expect(server.bodies.map(developerTexts)).toEqual([[instructions], [], [instructions]]);
  });

  test("instructions in extra still replace the member's", async () => {
    const server = await provider("Hi");
    await (await movedTo(server, { ...responses, instructions, extra: { instructions: "Mine." } })).ask();
    expect(server.requests[0].text).not.toContain(instructions);
  });

  test.each([
    ["gpt-5.6", true],
    ["gpt-5.10-mini", true],
    ["gpt-6-luna", true],
    ["gpt-5.5", false],
    ["gpt-5-2025-08-07", false],
    ["gpt-4o", false],
    ["gpt-35-turbo", false],
    ["gpt-oss-120b", false],
  ])("%s, behind OPENAI_BASE_URL, takes marks: %s", async (model, takesMarks) => {
    const server = await provider("Hi");
    const env = { OPENAI_BASE_URL: server.url, OPENAI_API_KEY: key };
    await (await troupeOf({ model, instructions }, { env })).ask();
    expect(/cache/.test(server.requests[0].text)).toBe(takesMarks);
  });

  test("its own host gets marks, and an unknown server only if the member sets promptCache", async () => {
    const server = await provider("Hi");
    const member = server.member("responses", { model: "gpt-6.2-sol", instructions });
    const atOpenAI = { baseUrl: "https://eu.api.openai.com/v1", fetch: server.detour() };
    for (const options of [atOpenAI, {}, { promptCache: true }])
      await (await troupeOf({ ...member, ...options })).ask();
    expect(server.requests.map(({ text }) => /cache/.test(text))).toEqual([true, false, true]);
  });
});

describe("promptCache: long", () => {
  test.each([responses, chat])("is twelve hours for %j", async (member) => {
    const server = await provider("Hi");
    const { ask } = await movedTo(server, { ...member, instructions, promptCache: "long" });
    await ask();
    await ask();
    expect(server.bodies.map((body) => body.prompt_cache_options)).toEqual([
      { mode: "explicit", ttl: "12h" },
      { ttl: "12h" },
    ]);
  });

  test.each([claude, routedClaude])("is an hour for %j, also as a fallback", async (fallback) => {
    const server = await provider(fail(401), "Hi");
    await (await movedTo(server, { ...chat, instructions, promptCache: "long", fallback })).ask("1", {
      conversation: "c",
    });
    expect(markedBlocks(server.bodies[1]).map((block) => block.cache_control.ttl)).toEqual(["1h", "1h"]);
  });

  test("gives way to a fallback's own setting", async () => {
    const server = await provider(fail(401), "Hi");
    const fallback = { ...claude, promptCache: false };
    await (await movedTo(server, { ...chat, instructions, promptCache: "long", fallback })).ask();
    expect(marked(server.bodies[1])).toEqual([]);
  });

  test("keeps the marks where only the lifetime is rejected, and warns", async () => {
    const server = await provider(rejects("Invalid value for prompt_cache_options.ttl: '12h'."), "Hi");
    const { ask, warnings } = await movedTo(server, { ...responses, instructions, promptCache: "long" });
    await ask();
    expect([marked(server.bodies[1]), server.bodies[1].prompt_cache_options]).toEqual([
      [instructions],
      { mode: "explicit" },
    ]);
    expect(warnings).toEqual([expect.stringContaining("does not take promptCache: long")]);
  });
});

describe("Claude", () => {
  const hosted = (count, ttl) =>
    Array.from({ length: count }, (_, at) => ({
      type: "web_1",
      name: `web${at}`,
      cache_control: { type: "ephemeral", ...(ttl && { ttl }) },
    }));
  const ownTtls = (body) =>
    markedBlocks(body).flatMap((block) => (block.text ? (block.cache_control.ttl ?? "5m") : []));

  test.each([
    ["two marks in hosted tools", { tools: hosted(2) }, ["5m", "5m"]],
    ["three marks in hosted tools", { tools: hosted(3) }, ["5m"]],
    ["four marks in extra", { extra: { tools: hosted(4) } }, []],
    ["a short mark before long ones", { tools: hosted(1), promptCache: "long" }, ["5m", "5m"]],
    ["a long mark before long ones", { tools: hosted(1, "1h"), promptCache: "long" }, ["1h", "1h"]],
    ["a long automatic mark", { extra: { cache_control: { type: "ephemeral", ttl: "1h" } } }, ["1h"]],
    ["a short automatic mark", { extra: { cache_control: { type: "ephemeral" } }, promptCache: "long" }, ["1h"]],
  ])("leaves room for %s", async (_, options, ttls) => {
    const server = await provider("Hi");
    await (await movedTo(server, { ...claude, instructions, ...options })).ask("1", { conversation: "c" });
    expect(ownTtls(server.bodies[0])).toEqual(ttls);
  });

  test("keeps the last request's mark when many calls put it out of the API's reach", async () => {
    const server = await provider({ calls: Array(12).fill({ name: "look" }) }, "Done.");
    await (await movedTo(server, { ...claude, instructions, tools: [look] })).ask("Look.");
    expect(marked(server.bodies[1])).toEqual([instructions, "Look.", "Seen."]);
  });
});

test("another model at OpenRouter gets no marks", async () => {
  const server = await provider("Hi");
  await (await movedTo(server, { model: "openrouter:qwen/qwen3", instructions })).ask("1", { conversation: "c" });
  expect(server.bodies[0].messages.map(({ content }) => content)).toEqual([instructions, "1"]);
});

describe.each([
  ["responses", ({ body }) => body.prompt_cache_key],
  ["chat", ({ headers }) => headers["x-grok-conv-id"]],
])("xAI's cache key on %s", (api, keyOf) => {
  const member = { model: "grok-4.3", api, instructions };

  test("is one for each conversation and tenant, also after a restart, and hides their names", async () => {
    const server = await provider("Hi");
    const [first, restarted] = [await movedTo(server, member), await movedTo(server, member)];
    await first.ask("1", { conversation: "ada" });
    await first.ask("2", { conversation: "ada", overrides: { instructions: "Be long." } });
    await restarted.ask("3", { conversation: "ada" });
    await first.ask("1", { conversation: "bob" });
    await first.troupe.forTenant("acme").ask("a", "1", { conversation: "ada" });
    await first.ask("1");
    await first.ask("2");
    const keys = server.requests.map(keyOf);
    expect(keys.map((each) => keys.indexOf(each))).toEqual([0, 0, 0, 3, 4, 5, 5]);
    for (const each of keys) expect(each).toMatch(/^[\da-f]{32}$/);
  });

  test("is shared by one tenant's ephemeral items under the same instructions, nested or not", async () => {
    const server = await provider("Hi");
    const { ask, troupe } = await movedTo(server, member, { strategy: "pool", size: 2 });
    await troupe.start({ name: "outer", agent: { ensemble: "a" } });
    await ask("1", { ephemeral: true });
    await ask("2", { ephemeral: true });
    await troupe.ask("outer", "3", { ephemeral: true });
    await troupe.forTenant("acme").ask("a", "4", { ephemeral: true });
    await ask("5", { ephemeral: true, overrides: { instructions: "Be long." } });
    const keys = server.requests.map(keyOf);
    expect(keys.map((each) => keys.indexOf(each))).toEqual([0, 0, 0, 3, 4]);
  });

  test("goes to no other provider", async () => {
    const server = await provider("Hi");
    await (await movedTo(server, { ...member, model: "gpt-6.2-sol" })).ask();
    expect(keyOf(server.requests[0])).toBeUndefined();
  });
});
