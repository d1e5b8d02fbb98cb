import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { createTroupe } from "troupe";
import { onTestFinished } from "vitest";

/** The prompt that makes the model below call these tools at once. Each is `[name, arguments?, id?]`. */
export const calling = (...calls) => JSON.stringify([calls]);

/**
 * A Chat Completions server whose prompt is its script: a JSON list of steps, each a list of calls.
 * After the last step it answers with the JSON list of all the results that it was shown.
 */
async function startModel() {
  const requests = [];
  const server = createServer(async (request, response) => {
    const body = await json(request);
    requests.push(body);
    const asked = body.messages.findLastIndex(({ role, content }) => role === "user" && content[0] === "[");
    const since = body.messages.slice(asked + 1);
    const calls = JSON.parse(body.messages[asked].content)[since.filter(({ tool_calls }) => tool_calls).length];
    const delta = calls
      ? {
          tool_calls: calls.map(([name, input = {}, id], index) => ({
            index,
            id: id ?? `call_${index}`,
            type: "function",
            function: { name, arguments: typeof input === "string" ? input : JSON.stringify(input) },
          })),
        }
      : { content: JSON.stringify(since.filter(({ role }) => role === "tool").map(({ content }) => content)) };
    const choices = [{ index: 0, delta, finish_reason: calls ? "tool_calls" : "stop" }];
    const chunk = { choices, usage: { prompt_tokens: 10, completion_tokens: 1 } };
    response.writeHead(200, { "content-type": "text/event-stream" });
    response.end(`data: ${JSON.stringify(chunk)}\n\ndata: [DONE]\n\n`);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { requests, baseUrl: `http://127.0.0.1:${server.address().port}/v1` };
}

/** A troupe whose ensemble "x" is that model with these tools. */
export async function troupeWithTools(tools, { agent, ensemble, ensembles, clock, env = {} } = {}) {
  const { requests, baseUrl } = await startModel();
  const member = { backend: "openai", model: "caller", api: "chat", baseUrl, tools, ...agent };
  const troupe = await createTroupe({ ensembles: { x: { agent: member, ...ensemble }, ...ensembles } }, { clock, env });
  onTestFinished(() => troupe.close());
  return {
    troupe,
    member,
    requests,
    /** What the model was shown for these calls. */
    results: async (...calls) => JSON.parse((await troupe.ask("x", calling(...calls))).text),
    offered: () => requests.at(-1).tools.map((tool) => tool.function?.name ?? tool.type),
    nextApproval: () => new Promise((resolve) => troupe.on("approval.requested", resolve)),
  };
}
