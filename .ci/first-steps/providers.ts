import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { eventsOf, sse } from "../../packages/backends/test/provider/streams.ts";

/**
 * The models that OpenAI and Anthropic serve, of those that the manual may name. This list is kept apart from Troupe's
 * own table on purpose: a model that is missing here is refused, whether or not that table knows of its retirement.
 */
const served = {
  openai: ["gpt-6.3-astra", "gpt-6.2-sol", "gpt-6.1-terra", "gpt-6-luna"],
  anthropic: ["claude-fable-5-2", "claude-opus-5-5", "claude-sonnet-5-5", "claude-haiku-5-5"],
};

const dialects = { "/v1/responses": "responses", "/v1/chat/completions": "chat", "/v1/messages": "anthropic" };

export const answer = "It looks sound to me.";

const notFound = (provider, model) =>
  provider === "anthropic"
    ? { type: "error", error: { type: "not_found_error", message: `model: ${model}` } }
    : {
        error: {
          type: "invalid_request_error",
          code: "model_not_found",
          message: `The model \`${model}\` does not exist.`,
        },
      };

/** Both providers on loopback. Each call uses 1,000 tokens in and 100 out, and approves if it is asked for a verdict. */
export async function startProviders() {
  const refused = [];
  let calls = 0;
  const server = createServer(async (request, response) => {
    const dialect = dialects[request.url];
    if (!dialect) return response.writeHead(404).end();
    // A call that is cancelled while it is being sent has no whole body.
    const body = await json(request).catch(() => undefined);
    if (!body) return response.writeHead(400).end();
    const provider = dialect === "anthropic" ? "anthropic" : "openai";
    if (!request.headers[provider === "anthropic" ? "x-api-key" : "authorization"])
      return response.writeHead(401).end();
    if (!served[provider].includes(body.model)) {
      refused.push(body.model);
      return response.writeHead(404).end(JSON.stringify(notFound(provider, body.model)));
    }
    const text = JSON.stringify(body).includes("VERDICT") ? `${answer}\nVERDICT: approve` : answer;
    response.writeHead(200, { "content-type": "text/event-stream" });
    response.end(sse(eventsOf(dialect, { text, usage: { input: 1000, output: 100 } }, ++calls, body)));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return { url: `http://127.0.0.1:${server.address().port}`, refused, close: () => server.close() };
}
