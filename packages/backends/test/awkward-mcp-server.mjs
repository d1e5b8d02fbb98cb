// An MCP server with bad habits: it chatters on stdout, pages its list, changes it, and may not leave when asked.
import { createInterface } from "node:readline";

const send = (message) => console.log(JSON.stringify({ jsonrpc: "2.0", ...message }));
const tool = (name, inputSchema = { type: "object" }) => ({ name, inputSchema });
const secondPage = [tool("die"), tool("grow"), tool("odd", { type: "object", properties: { a: { $ref: "#/gone" } } })];

function answer({ method, params }) {
  if (method === "initialize") {
    const serverInfo = { name: "awkward", version: "1" };
    const capabilities = process.argv[2] === "toolless" ? {} : { tools: { listChanged: true } };
    return { protocolVersion: params.protocolVersion, capabilities, serverInfo };
  }
  if (method === "tools/list")
    return params?.cursor ? { tools: secondPage } : { tools: [tool("process.id")], nextCursor: "2" };
  if (params?.name === "die") {
    console.error(`out of cheese, with ${process.env.SERVER_KEY}`);
    process.exit(3);
  }
  if (params?.name === "grow") {
    secondPage.push(tool("grown"));
    send({ method: "notifications/tools/list_changed" });
  }
  return { content: [{ type: "text", text: String(process.pid) }] };
}

console.log('Starting up...\n{"level":"info"}');
if (process.argv[2] === "stubborn") {
  process.on("SIGTERM", () => {});
  setTimeout(() => {}, 120_000);
}
createInterface(process.stdin).on("line", (line) => {
  const request = JSON.parse(line);
  if (request.id !== undefined) send({ id: request.id, result: answer(request) });
});
