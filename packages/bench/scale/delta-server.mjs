// A Chat Completions server on loopback. It answers the prompt "N M" with N deltas of M words each.
import { createServer } from "node:http";

const frame = (delta, finish_reason) =>
  `data: ${JSON.stringify({ choices: [{ index: 0, delta, finish_reason }] })}\n\n`;

const server = createServer(async (request, response) => {
  const { messages } = JSON.parse(Buffer.concat(await request.toArray()).toString());
  const [deltas, words] = messages.at(-1).content.split(" ").map(Number);
  response.writeHead(200, { "content-type": "text/event-stream" });
  response.end(`${frame({ content: "word ".repeat(words) }, null).repeat(deltas)}${frame({}, "stop")}data: [DONE]\n\n`);
});

server.listen(0, "127.0.0.1", () => process.send(`http://127.0.0.1:${server.address().port}/v1`));
process.on("disconnect", () => process.exit());
