import { EventEmitter, once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";

export const stampsIn = (text) => [...new Set(text.match(/stamp-\d+/g))];

/**
 * The model, the tools and the flows' steps in one server, which keeps the evidence of what ran.
 *
 * Each attempt at a step is answered with a stamp that no other attempt gets, and each step passes on the stamps that it
 * was given. Work follows its commit, so a stamp that turns up in a later step, or in a reply, was recorded.
 * Emits `attempt` when one arrives.
 */
export class Witness extends EventEmitter {
  /** By stamp: `{stamp, request, step, replica, after, askedAt, answeredAt, recordedAt, callId, token}`. */
  attempts = new Map();
  /** The attempts that have not been answered yet. */
  open = new Set();
  #server = createServer((request, response) => this.#handle(request, response));
  #delayMs;

  constructor(delayMs) {
    super();
    this.#delayMs = delayMs;
  }

  async listen() {
    // A client that reuses a connection just as the server closes it would see a failure that no fault caused.
    this.#server.keepAliveTimeout = 0;
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.url = `http://127.0.0.1:${this.#server.address().port}`;
    return this;
  }

  /** Notes that the attempts whose stamps are in `text` have been recorded. */
  sawRecorded(text) {
    const stamps = stampsIn(text);
    for (const stamp of stamps) this.attempts.get(stamp).recordedAt ??= performance.now();
    return stamps;
  }

  end() {
    this.#server.closeAllConnections();
    this.#server.close();
  }

  async #handle(request, response) {
    const text = Buffer.concat(await request.toArray().catch(() => [])).toString();
    if (!request.complete) return;
    const body = JSON.parse(text);
    const stamp = `stamp-${this.attempts.size + 1}`;
    const { answer, ...step } = body.messages ? modelCall(body, stamp) : toolCall(body, stamp);
    const replica = request.url.split("/")[1];
    const attempt = { stamp, replica, ...step, after: this.sawRecorded(text), askedAt: performance.now() };
    this.attempts.set(stamp, attempt);
    this.open.add(attempt);
    this.emit("attempt", attempt);
    await sleep(this.#delayMs(attempt));
    this.open.delete(attempt);
    attempt.answeredAt = performance.now();
    response.end(answer);
  }
}

const toolCall = ({ request, name, callId, token }, stamp) => ({ request, step: name, callId, token, answer: stamp });

/** A model that has a tool calls it once in each turn, and then answers. */
function modelCall({ model, messages, tools }, stamp) {
  const [request] = JSON.stringify(messages.findLast(({ role }) => role === "user")).match(/req-\d+/);
  const callsTool = tools?.length > 0 && messages.at(-1).role === "user";
  const call = callsTool && { name: tools[0].function.name, arguments: JSON.stringify({ request, after: stamp }) };
  const delta = callsTool
    ? { tool_calls: [{ index: 0, id: `call_${stamp}`, type: "function", function: call }] }
    : { content: `${request} ${stamp}` };
  const chunks = [
    { choices: [{ index: 0, delta }] },
    { choices: [{ index: 0, delta: {}, finish_reason: callsTool ? "tool_calls" : "stop" }] },
    { choices: [], usage: { prompt_tokens: 1, completion_tokens: 1 } },
  ];
  const answer = [...chunks.map((chunk) => JSON.stringify(chunk)), "[DONE]"]
    .map((data) => `data: ${data}\n\n`)
    .join("");
  return { request, step: `${model} ${callsTool ? "calls" : "answers"}`, isModelCall: true, answer };
}
