import OpenAI from "openai";
import { defineTool } from "troupe";
import { connect } from "troupe/client";
import { serve } from "troupe/server";
import { expect, onTestFinished, test } from "vitest";
import { provider } from "../../backends/test/provider/server.ts";
import { visit } from "../dashboard/stage.ts";
import { balancer } from "./balancer.ts";
import { eventually, replica } from "./replicas.ts";
import { sharedPostgres } from "./servers.ts";

const postgres = sharedPostgres();
const echo = { agent: { backend: "echo" } };
const never = () => new Promise(() => {});
const pay = defineTool({ name: "pay", input: { type: "object" }, needsApproval: true, run: () => "paid" });

/** Two servers on one database, and a balancer before them. */
async function pair(ensembles) {
  const store = await postgres().createDatabase();
  const troupes = [await replica({ store, ensembles }), await replica({ store, ensembles })];
  const servers = await Promise.all(troupes.map((troupe) => serve(troupe, { port: 0 })));
  for (const server of servers) onTestFinished(() => server.close());
  const urls = servers.map(({ url }) => url);
  return { troupes, urls, url: await balancer(urls) };
}

const post = (url, body, headers = {}) =>
  fetch(url, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify(body),
  });
const openAi = (url) => new OpenAI({ baseURL: `${url}/v1`, apiKey: "none", maxRetries: 0 });
const said = (model) => model.bodies.at(-1).messages.map(({ content }) => content);

test("connect works through a balancer", async () => {
  const model = await provider({ calls: [{ name: "pay" }] }, "Paid.");
  const { url } = await pair({ echo, desk: { agent: model.member("chat", { tools: [pay] }) } });
  const troupe = connect(url);
  onTestFinished(() => troupe.close());
  for (const prompt of ["a", "b", "c"]) await troupe.tell("echo", prompt);
  expect((await troupe.drain("echo")).map(({ text }) => text)).toEqual(["echo: a", "echo: b", "echo: c"]);
  expect([await troupe.inbox("echo"), await troupe.inbox("echo")]).toEqual([[], []]);
  for (const _ of "ab") expect((await troupe.history("echo")).items).toHaveLength(3);

  const types = [];
  for await (const event of troupe.stream("desk", "Pay.")) {
    types.push(event.type);
    if (event.type === "approval") await troupe.decide(event.approval.id, { approve: true });
    if (event.type === "reply") expect(event.reply.text).toBe("Paid.");
  }
  expect(types).toEqual(expect.arrayContaining(["approval", "tool_result", "text", "reply"]));
});

test("results whose response was lost are given again, once, by the other server", async () => {
  const { troupes, urls } = await pair({ echo });
  const inbox = async (at, body) =>
    (await (await post(`${urls[at]}/v1/ensembles/echo/inbox`, body)).json()).items.map(({ reply }) => reply.text);
  await troupes[0].wait("echo", await troupes[0].tell("echo", "a"));
  expect(await inbox(0, { receipt: "first" })).toEqual(["echo: a"]);
  expect(await inbox(1, { receipt: "second", lost: ["first"] })).toEqual(["echo: a"]);
  expect(await inbox(0, { lost: ["first"] })).toEqual([]);

  // The client gives up on a call before that call has taken anything.
  await troupes[0].wait("echo", await troupes[0].tell("echo", "b"));
  expect(await inbox(1, { conversation: "other", lost: ["late"] })).toEqual([]);
  expect((await post(`${urls[0]}/v1/ensembles/echo/inbox`, { receipt: "late" })).ok).toBe(false);
  expect(await inbox(1, {})).toEqual(["echo: b"]);
});

test("a response continues one that the other server made, with the client's tools too", async () => {
  const model = await provider("One.", { calls: [{ name: "look" }] }, "Three.");
  const { responses } = openAi((await pair({ a: { agent: model.member("chat") } })).url);
  const tools = [{ type: "function", name: "look", parameters: { type: "object", properties: {} } }];
  const first = await responses.create({ model: "a", input: "1" });
  const second = await responses
    .stream({ model: "a", input: "2", tools, previous_response_id: first.id })
    .finalResponse();
  const input = [{ type: "function_call_output", call_id: second.output.at(-1).call_id, output: "seen" }];
  const third = await responses.create({ model: "a", input, tools, previous_response_id: second.id });
  expect(said(model).filter(Boolean)).toEqual(["1", "One.", "2", "seen"]);
  expect((await responses.retrieve(third.id)).output_text).toBe("Three.");
  await responses.delete(third.id);
  await expect(responses.retrieve(third.id)).rejects.toMatchObject({ status: 404 });
});

test("calls that change one OpenAI conversation at once, on both servers, lose no item", async () => {
  const { conversations, responses } = openAi((await pair({ echo })).url);
  const { id } = await conversations.create();
  const prompts = [..."abcdef"];
  await Promise.all(prompts.map((input) => responses.create({ model: "echo", input, conversation: id })));
  const texts = (await conversations.items.list(id, { order: "asc" })).data.map(({ content }) => content[0].text);
  const asked = texts.filter((_, index) => index % 2 === 0);
  expect(asked.toSorted()).toEqual(prompts);
  expect(texts).toEqual(asked.flatMap((text) => [text, `echo: ${text}`]));
});

test("an MCP call is answered by either server, and cancelled through the other", async () => {
  const { troupes, urls } = await pair({ echo, slow: { agent: { backend: "echo", transform: never } } });
  const headers = { accept: "application/json, text/event-stream", "mcp-protocol-version": "2025-06-18" };
  const rpc = (at, message) => post(`${urls[at]}/mcp`, { jsonrpc: "2.0", ...message }, headers);
  const call = (at, id, name) => rpc(at, { id, method: "tools/call", params: { name, arguments: { prompt: "hi" } } });
  const params = { protocolVersion: "2025-06-18", capabilities: {}, clientInfo: { name: "test", version: "1" } };
  headers["mcp-session-id"] = (await rpc(0, { id: 1, method: "initialize", params })).headers.get("mcp-session-id");
  expect(await (await call(1, 2, "echo")).text()).toContain("echo: hi");

  const slow = call(0, 3, "slow").then((response) => response.text());
  const latest = async () => (await troupes[1].requests("slow")).items[0];
  await eventually(latest).toMatchObject({ status: "pending" });
  await rpc(1, { method: "notifications/cancelled", params: { requestId: 3 } });
  await eventually(latest).toMatchObject({ error: { code: "cancelled" } });
  expect(await slow).not.toContain("result");
});

test("the dashboard follows the work of the replica that it is not connected to", async () => {
  const model = await provider({ calls: [{ name: "pay" }] }, "Paid.");
  const { troupes, urls } = await pair({ echo, desk: { agent: model.member("chat", { tools: [pay] }) } });
  const { page, link, button, texts } = await visit(urls[0]);
  const main = async () => (await texts("main")).join();
  await link("Requests").click();
  await eventually(main).toContain("No requests");

  await troupes[1].ask("echo", "asked elsewhere");
  const token = await troupes[1].tell("desk", "told elsewhere");
  await eventually(main).toMatch(/told elsewhere.*asked elsewhere/s);
  await eventually(() => page.title()).toMatch(/^\(1\) /);
  await page.getByRole("link", { name: /^Approvals/ }).click();
  await button("Approve").click();
  expect((await troupes[1].wait("desk", token)).text).toBe("Paid.");
  await link("Requests").click();
  await eventually(async () => (await main()).match(/completed/g)?.length).toBe(2);

  await troupes[1].start({ name: "latecomer", ...echo });
  await eventually(async () => (await texts("nav")).join()).toContain("latecomer");
});
