import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { Account, promptOf } from "./billing.mjs";

const outputTokens = 100;
const text = "word".repeat(outputTokens);

const openaiUsage = ({ plain, written, read }, input, output) => ({
  [`${input}_tokens`]: plain + written + read,
  [`${input}_tokens_details`]: { cached_tokens: read, cache_write_tokens: written },
  [`${output}_tokens`]: outputTokens,
});

/** A model on loopback that speaks the three APIs, gives every request the same answer, and bills it by the cache rules. */
export async function startBillingServer() {
  const account = new Account();
  const storedResponses = new Map();

  function answer(path, body, items, charged) {
    if (path.endsWith("/messages")) {
      const { plain: input_tokens, written: cache_creation_input_tokens, read: cache_read_input_tokens } = charged;
      const usage = { input_tokens, cache_creation_input_tokens, cache_read_input_tokens, output_tokens: outputTokens };
      return { type: "message", role: "assistant", content: [{ type: "text", text }], stop_reason: "end_turn", usage };
    }
    if (path.endsWith("/completions")) {
      const choices = [{ index: 0, message: { role: "assistant", content: text }, finish_reason: "stop" }];
      return { choices, usage: openaiUsage(charged, "prompt", "completion") };
    }
    const { store = true, previous_response_id } = body;
    const id = `resp_${storedResponses.size}`;
    const output = [{ type: "message", id: `msg_${id}`, role: "assistant", content: [{ type: "output_text", text }] }];
    storedResponses.set(id, store ? [...items, ...output] : undefined);
    const usage = openaiUsage(charged, "input", "output");
    return { object: "response", id, status: "completed", store, previous_response_id, output, usage };
  }

  const server = createServer(async (request, response) => {
    try {
      const body = JSON.parse(Buffer.concat(await request.toArray()).toString());
      const stored = body.previous_response_id ? storedResponses.get(body.previous_response_id) : [];
      const items = [...stored, ...(body.input ?? body.messages)];
      const charged = account.charge(body, promptOf(body, items));
      // Requests that are sent together all miss the cache, as they do at a provider.
      await sleep(5);
      charged.commit();
      response.setHeader("content-type", "application/json");
      response.end(JSON.stringify(answer(request.url, body, items, charged)));
    } catch (error) {
      response.writeHead(400).end(JSON.stringify({ error: { message: error.message } }));
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const close = () => server.close().closeAllConnections();
  return { url: `http://127.0.0.1:${server.address().port}/v1`, bill: account.bill, close };
}
