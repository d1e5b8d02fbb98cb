import { expect, test } from "vitest";
import { lives } from "../../../sqlite/test/lives.ts";
import { until } from "../../../sqlite/test/members.ts";
import { provider, stream, troupeOf } from "../../test/provider/server.ts";

const blocks = [
  { type: "text", text: "Let me look." },
  { type: "server_tool_use", id: "srvtoolu_1", name: "web_search", input: { query: "tides" } },
  { type: "web_search_tool_result", tool_use_id: "srvtoolu_1", content: [] },
];

test("text from before a provider's tool is withdrawn when the turn falls back", async () => {
  const starts = blocks.map((content_block, index) => ({ type: "content_block_start", index, content_block }));
  const [primary, backup] = [await provider(stream(starts)), await provider("From the fallback.")];
  const { run } = await troupeOf(primary.member("anthropic", { maxRetries: 0, fallback: backup.member("chat") }));
  const { events } = await run();
  expect(events.slice(0, 4).map(({ type }) => type)).toEqual(["text", "tool_use", "tool_result", "discard"]);
});

test("a provider's tool is in the turn's record when its call was replayed after a crash", async () => {
  const life = lives();
  const paused = JSON.stringify({ content: blocks, stop_reason: "pause_turn" });
  const server = await provider(stream(paused), () => undefined, "High at noon.");
  server.settings.strict = false;
  const ensembles = { a: { agent: server.member("anthropic") } };
  const token = await (await life.start(ensembles, { env: {} })).tell("a", "Tides?");
  await until(() => server.requests.length === 2);
  await life.crash();
  const troupe = await life.start(ensembles, { env: {} });
  await troupe.wait("a", token);
  const [turn] = (await troupe.request("a", token)).turns;
  expect(turn.toolCalls).toMatchObject([{ name: "web_search", providerExecuted: true }]);
});
