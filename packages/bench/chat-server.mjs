// A Chat Completions server on loopback. It has its own process, so that its work is not counted as the client's.
import { createServer } from "node:http";

const frame = (delta, finish_reason, usage) =>
  `data: ${JSON.stringify({ choices: [{ index: 0, delta, finish_reason }], usage })}\n\n`;

const server = createServer(async (request, response) => {
  const { messages } = JSON.parse(Buffer.concat(await request.toArray()).toString());
  // It says how much history it was sent, so that the client can check that none is missing.
  const content = `${messages.length} messages. `.padEnd(1000, "Lorem ipsum. ");
  response.writeHead(200, { "content-type": "text/event-stream" });
  const usage = { prompt_tokens: messages.length * 200, completion_tokens: 250 };
  response.end(`${frame({ role: "assistant", content }, null)}${frame({}, "stop", usage)}data: [DONE]\n\n`);
});

server.listen(0, "127.0.0.1", () => process.send(`http://127.0.0.1:${server.address().port}/v1`));
process.on("disconnect", () => process.exit());
