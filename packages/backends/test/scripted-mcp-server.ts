import { json } from "node:stream/consumers";
import { listen } from "./provider/server.ts";

export const revisions = ["2025-11-25", "2026-07-28"];

/**
 * An MCP server on HTTP that speaks one revision and sends its results as they are written here, valid or not.
 * Change `script` to change the server. A tool answers with the `result` that its call gives as an argument.
 */
export async function scriptedMcpServer(revision: string, given = {}) {
  const script = { revision, tools: [{ name: "say", inputSchema: { type: "object" } }], ...given };
  const received = [];
  const { url } = await listen(async (request, response) => {
    if (request.method !== "POST") return void response.writeHead(405).end();
    const { id, method, params } = await json(request);
    received.push({ method, params });
    const send = (status, body) =>
      void response
        .writeHead(status, { "content-type": "application/json" })
        .end(JSON.stringify({ jsonrpc: "2.0", id, ...body }));
    if (id === undefined) return void response.writeHead(202).end();

    const { revision, tools, instructions, refusal = { status: 400, code: -32022 } } = script;
    const modern = revision >= "2026";
    if ((params?._meta?.["io.modelcontextprotocol/protocolVersion"] ?? "2025-11-25") !== revision) {
      const data = { supported: [revision] };
      return send(refusal.status, { error: { code: refusal.code, message: `Refused ${method}`, data } });
    }
    const about = { capabilities: { tools: {} }, instructions };
    const results = {
      initialize: { ...about, protocolVersion: revision, serverInfo: { name: "scripted", version: "1" } },
      "server/discover": { ...about, supportedVersions: [revision] },
      "tools/list": { tools, nextCursor: null },
      "tools/call": params?.arguments?.result ?? { content: [{ type: "text", text: "ran" }] },
    };
    send(200, { result: { ...(modern && { resultType: "complete" }), ...results[method] } });
  });
  return { mcp: { url }, script, received, methods: () => received.map(({ method }) => method) };
}
