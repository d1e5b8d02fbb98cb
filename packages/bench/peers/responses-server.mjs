// A Responses API on loopback. It has its own process, so that its work is not counted as the client's.
import { createServer } from "node:http";
import { answerTo, laterDeltas, promptPattern } from "./streamed-answer.mjs";

const frame = (type, sequence_number, fields) =>
  `event: ${type}\ndata: ${JSON.stringify({ type, sequence_number, ...fields })}\n\n`;

const place = { item_id: "msg_0123456789abcdef0123456789abcdef", output_index: 0, content_index: 0 };
const deltaFrame = (delta, at) => frame("response.output_text.delta", 4 + at, { ...place, delta, logprobs: [] });
const laterFrames = laterDeltas.map((delta, at) => deltaFrame(delta, at + 1));

function framesOf(prompt, model) {
  const text = answerTo(prompt);
  const part = { type: "output_text", annotations: [], logprobs: [], text };
  const item = { id: place.item_id, type: "message", role: "assistant", status: "completed", content: [part] };
  const response = {
    id: "resp_0123456789abcdef0123456789abcdef",
    object: "response",
    created_at: 1_760_000_000,
    model,
  };
  const started = { ...response, status: "in_progress", output: [], usage: null };
  const usage = {
    input_tokens: 20,
    input_tokens_details: { cached_tokens: 0 },
    output_tokens: 200,
    output_tokens_details: { reasoning_tokens: 0 },
    total_tokens: 220,
  };
  return [
    frame("response.created", 0, { response: started }),
    frame("response.in_progress", 1, { response: started }),
    frame("response.output_item.added", 2, { output_index: 0, item: { ...item, status: "in_progress", content: [] } }),
    frame("response.content_part.added", 3, { ...place, part: { ...part, text: "" } }),
    deltaFrame(prompt, 0),
    ...laterFrames,
    frame("response.output_text.done", 204, { ...place, text, logprobs: [] }),
    frame("response.content_part.done", 205, { ...place, part }),
    frame("response.output_item.done", 206, { output_index: 0, item }),
    frame("response.completed", 207, { response: { ...response, status: "completed", output: [item], usage } }),
  ];
}

function pace(response, frames, gapMs) {
  const timer = setInterval(() => {
    if (frames.length > 1) return response.write(frames.shift());
    clearInterval(timer);
    response.end(frames[0]);
  }, gapMs);
  response.on("close", () => clearInterval(timer));
}

/** Each event is an HTTP chunk of its own, as when paced. */
function burst(response, frames) {
  for (const frame of frames) response.write(frame);
  response.end();
}

const server = createServer({ keepAliveTimeout: 60_000 }, async (request, response) => {
  const body = Buffer.concat(await request.toArray()).toString();
  const { model, stream } = JSON.parse(body);
  const prompts = [...body.matchAll(promptPattern)];
  if (request.url !== "/v1/responses" || !stream || prompts.length !== 1) {
    const error = { message: "Expected a streamed request to /v1/responses, with one prompt and no history" };
    return response.writeHead(400, { "content-type": "application/json" }).end(JSON.stringify({ error }));
  }
  const [prompt, gapMs] = prompts[0];
  response.writeHead(200, { "content-type": "text/event-stream" });
  (gapMs === "0" ? burst : pace)(response, framesOf(prompt, model), Number(gapMs));
});

server.listen(0, "127.0.0.1", () => process.send(`http://127.0.0.1:${server.address().port}/v1`));
process.on("disconnect", () => process.exit());
