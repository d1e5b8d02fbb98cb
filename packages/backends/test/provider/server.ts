import { once } from "node:events";
import { createServer, type RequestListener, type ServerResponse } from "node:http";
import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import { createTroupe } from "troupe";
import { expect, onTestFinished } from "vitest";
import { failure } from "../../../core/test/stage.ts";
import { openApiProblems } from "./openapi.ts";
import { contextOf, type Memory, rules } from "./rules.ts";
import { type DialectName, eventsOf, type Said, sse } from "./streams.ts";

export const key = "sk-test-0123456789abcdefghij";

/** A server on loopback that is closed when the test ends. */
export async function listen(listener: RequestListener) {
  // This one may get the port of the last, so the global fetch must first see that its connections there have closed.
  await nextEventLoopTurn();
  await nextEventLoopTurn();
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}

type Raw = (response: ServerResponse, request) => unknown;
type Step = string | Said | Raw;

export const fail =
  (status: number, body: unknown = { error: { message: "It failed." } }, headers = {}): Raw =>
  (response) =>
    void response.writeHead(status, headers).end(typeof body === "string" ? body : JSON.stringify(body));

export const stream =
  (events: unknown[] | string): Raw =>
  (response) =>
    void response.end(typeof events === "string" ? events : sse(events));

/**
 * A provider that speaks all three dialects and rejects what the real ones reject, which fails the test.
 * It takes `steps` in order and repeats the last. A function answers by itself, or returns what to say.
 */
export async function provider(...steps: Step[]) {
  const requests = [];
  const violations: string[] = [];
  const memory: Memory = { responses: new Map(), reasonedBy: new Map() };
  const settings = { strict: true };
  let answered = 0;

  const { url, server } = await listen(async (incoming, response) => {
    const text = Buffer.concat(await incoming.toArray().catch(() => [])).toString();
    if (!text) return;
    const path = incoming.url ?? "";
    const dialect = /\/responses/.test(path) ? "responses" : /\/messages/.test(path) ? "anthropic" : "chat";
    const body = JSON.parse(text);
    const n = requests.length + 1;
    const events = (said: Said) => remember(eventsOf(dialect, said, n, body), body, memory);
    const request = { dialect, path, body, text, headers: incoming.headers, events };
    requests.push(request);
    try {
      if (settings.strict) {
        if (/(?<!\\)\\ud[89a-f]/i.test(text)) throw new Error("The body has half a character.");
        rules[dialect](body, memory);
        const problems = openApiProblems(dialect, body);
        if (problems) throw new Error(problems);
      }
    } catch (error) {
      if (!error.expected) violations.push(`${error.message} ${text.slice(0, 3000)}`);
      return fail(400, { error: { message: error.message } })(response, request);
    }
    const step = steps[Math.min(answered++, steps.length - 1)];
    const said = typeof step === "function" ? await step(response, request) : step;
    if (said) response.end(sse(events(typeof said === "string" ? { text: said } : said)));
  });
  onTestFinished(() => {
    if (violations.length > 0) expect(violations).toEqual([]);
  });

  return {
    url,
    server,
    requests,
    violations,
    memory,
    settings,
    get bodies() {
      return requests.map(({ body }) => body);
    },
    member: (dialect: DialectName, options = {}) => ({
      ...(dialect === "anthropic"
        ? { backend: "anthropic", model: "claude-sonnet-4-6", baseUrl: url }
        : { backend: "openai", model: "gpt-5", api: dialect, baseUrl: `${url}/v1` }),
      apiKey: key,
      ...options,
    }),
    /** For a member that names a public host: its calls come here instead, and `urls` tells where they were meant to go. */
    detour(urls: string[] = []) {
      return (meant: string, init) => {
        urls.push(meant);
        return fetch(url + new URL(meant).pathname, init);
      };
    },
  };
}

function remember(events, body, memory: Memory) {
  const { id, output, store } = events.at(-1).response ?? {};
  if (output?.[0]?.type === "reasoning")
    for (const item of output.slice(1)) memory.reasonedBy.set(item.id, output[0].id);
  const known = !body.previous_response_id || memory.responses.has(body.previous_response_id);
  if (store && known) memory.responses.set(id, [...contextOf(body, memory), ...output]);
  return events;
}

/** A troupe whose ensemble "a" is this member. It sees no real environment, and notes its backoffs in place of waiting. */
export async function troupeOf(agent, { env = {}, ensemble = {}, ...config } = {}) {
  const waits: number[] = [];
  const longWaits: number[] = [];
  const warnings: string[] = [];
  const clock = {
    now: () => Date.now(),
    after(ms: number, callback: () => void) {
      // The grace after an abort, and whatever takes a minute or more, run in real time.
      const backoff = ms < 60_000 && ms !== 1000;
      (backoff ? waits : longWaits).push(ms);
      const timer = setTimeout(callback, backoff ? 0 : ms);
      return () => clearTimeout(timer);
    },
  };
  const troupe = await createTroupe({ ...config, ensembles: { a: { agent, ...ensemble } } }, { env, clock });
  troupe.on("warning", ({ message }) => warnings.push(message));
  onTestFinished(() => troupe.close());
  const ask = (prompt = "Hi", options = undefined) => troupe.ask("a", prompt, options);
  return {
    troupe,
    waits,
    longWaits,
    warnings,
    ask,
    failure: (prompt = "Hi", options = undefined) => failure(ask(prompt, options)),
    async run(prompt = "Hi", options = undefined) {
      const events = [];
      const of = (type: string) => events.filter((event) => event.type === type);
      try {
        for await (const event of troupe.stream("a", prompt, options)) events.push(event);
        return { events, of, reply: events.at(-1).reply };
      } catch (error) {
        return { events, of, error };
      }
    },
  };
}
