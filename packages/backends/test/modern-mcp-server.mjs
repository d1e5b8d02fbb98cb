// The SDK's own MCP server, for tests that serve it in revision 2026-07-28 alone. Run as a program, it does so on stdio.
import { fileURLToPath } from "node:url";
import { Server } from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";

const tool = (name, properties = {}) => ({ name, inputSchema: { type: "object", properties } });
const said = (text) => ({ content: [{ type: "text", text }] });

/** Gives a factory of servers that share one list of tools. A client may keep the list for an hour. */
export function modernServers({ announceChange = (server) => server.sendToolListChanged(), onHang = () => {} } = {}) {
  const tools = [tool("echo", { region: { type: "string", "x-mcp-header": "Region" } })];
  tools.push(...["grow", "hang", "die", "pid"].map((name) => tool(name)));
  return () => {
    const options = { capabilities: { tools: { listChanged: true } }, instructions: "Call login first." };
    const server = new Server({ name: "modern", version: "1" }, options);
    server.setRequestHandler("tools/list", () => ({ tools, ttlMs: 3_600_000, cacheScope: "private" }));
    server.setRequestHandler("tools/call", async ({ params }, { mcpReq }) => {
      if (params.name === "die") process.exit(3);
      if (params.name === "hang") await new Promise(() => onHang(mcpReq.signal));
      if (params.name === "grow") {
        tools.push(tool(`grown${tools.length}`));
        await announceChange(server);
      }
      return said(params.name === "pid" ? String(process.pid) : JSON.stringify(params.arguments));
    });
    return server;
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) serveStdio(modernServers(), { legacy: "reject" });
