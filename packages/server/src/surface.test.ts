// What is in .api/ is promised to callers. A change there must only add: then run vitest with --update.
import { statusByCode } from "troupe/server";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { served } from "../test/served.ts";
import { protocolsWith } from "./protocols.ts";

const promised = (file, value) =>
  expect(stringify(value, { lineWidth: 0 })).toMatchFileSnapshot(`../../../.api/${file}`);

test("the native API is as promised", async () => {
  const { url } = await served({});
  await promised("openapi.yaml", await (await fetch(`${url}/openapi.json`)).json());
});

test("the routes, statuses, metrics and MCP tools are as promised", async () => {
  const { url, post } = await served({ ensembles: { echo: { agent: { backend: "echo" } } } });
  const routesOf = ({ name, routes }) => [name, routes.routes.map(({ method, path }) => `${method} ${path}`)];

  await post("/v1/ensembles/echo/ask", { prompt: "hi" });
  const samples = (await (await fetch(`${url}/metrics`)).text()).match(/^\w.*(?= )/gm);
  const metrics = new Set(samples.map((sample) => sample.replace(/="[^"]*"/g, "")));

  const headers = { accept: "application/json, text/event-stream", "content-type": "application/json" };
  const listed = await post("/mcp", { jsonrpc: "2.0", id: 1, method: "tools/list" }, { headers });
  const { tools } = JSON.parse(/{.*}/.exec(await listed.text())[0]).result;

  const routes = Object.fromEntries(protocolsWith(async () => "").map(routesOf));
  await promised("server.yaml", { routes, statusByCode, metrics: [...metrics], tools });
});
