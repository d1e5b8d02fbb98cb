// The servers that Troupe talks to in the check. They run on Node, on loopback.
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

/** Bun checks for idle sockets every four seconds, so this is long enough to trip a limit of one second. */
const slowMs = 9000;

async function listen(listener) {
  const server = createServer(listener);
  // Idle connections stay open, so that they would show if they kept Bun from exiting.
  server.keepAliveTimeout = 600_000;
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close().closeAllConnections() };
}

const frame = (delta, finish_reason = null) =>
  `data: ${JSON.stringify({ choices: [{ index: 0, delta, finish_reason }] })}\n\n`;

/** A Chat Completions model. It calls the first tool that it is offered, and then repeats the result. */
function answerChat({ messages, tools }, response) {
  const { role, content } = messages.at(-1);
  const end = (delta, reason = "stop") => response.end(`${frame(delta, reason)}data: [DONE]\n\n`);
  response.writeHead(200, { "content-type": "text/event-stream" });
  if (role === "tool") return end({ content: `The tool says ${content}` });
  if (tools) {
    const call = { name: tools[0].function.name, arguments: '{"a":2,"b":3}' };
    return end({ tool_calls: [{ index: 0, id: "call_1", type: "function", function: call }] }, "tool_calls");
  }
  response.write(frame({ content: "Hello, " }));
  if (content !== "hang") setTimeout(() => end({ content: "Bun." }), content === "slow" ? slowMs : 0);
}

function answerMcp({ id, method, params }, response) {
  if (id === undefined) return response.writeHead(202).end();
  const { protocolVersion, arguments: input } = params ?? {};
  const results = {
    initialize: { protocolVersion, capabilities: { tools: {} }, serverInfo: { name: "maths", version: "1" } },
    "tools/list": { tools: [{ name: "multiply", inputSchema: { type: "object" } }] },
    "tools/call": { content: [{ type: "text", text: String(input?.a * input?.b) }] },
  };
  response.writeHead(200, { "content-type": "text/event-stream", "mcp-session-id": "1" });
  response.end(`data: ${JSON.stringify({ jsonrpc: "2.0", id, result: results[method] })}\n\n`);
}

/** `seen` gets the method and path of each request that the provider and its MCP server receive. */
export async function startServers() {
  const seen = [];
  const provider = await listen(async (request, response) => {
    const route = `${request.method} ${request.url}`;
    seen.push(route);
    if (route === "POST /v1/chat/completions") return answerChat(await json(request), response);
    if (route === "POST /mcp") return answerMcp(await json(request), response);
    if (route === "GET /mcp")
      return response.writeHead(200, { "content-type": "text/event-stream" }).write(": open\n\n");
    if (route === "GET /v1/models") return response.end('{"data":[{"id":"small"},{"id":"large"}]}');
    if (request.url.startsWith("/moved/")) return response.writeHead(307, { location: "/elsewhere" }).end();
    response.end();
  });
  const proxy = await listen((_, response) =>
    response.end(`${frame({ content: "Proxied." }, "stop")}data: [DONE]\n\n`),
  );
  return { provider, proxy, seen };
}
