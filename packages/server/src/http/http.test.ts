import { json } from "node:stream/consumers";
import { createTroupe, defineBackend } from "troupe";
import { connect } from "troupe/client";
import { createHandler } from "troupe/server";
import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { abortOf, patience, rawRequest } from "../../test/raw-http.ts";
import { served } from "../../test/served.ts";

const echo = { ensembles: { echo: { agent: { backend: "echo" } } } };
const over = (backend, limits = undefined) => ({ ensembles: { a: { agent: { backend }, limits } } });

describe("the token", () => {
  test.each([
    [undefined, 401],
    ["Bearer secre", 401],
    ["Bearer secrets", 401],
    ["Basic secret", 401],
    ["secret", 401],
    ["Bearer secret", 200],
    ["bearer  secret", 200],
  ])("Authorization: %s gives %i", async (authorization, status) => {
    const { url } = await served(echo, { token: "secret" });
    const response = await fetch(`${url}/v1/ensembles`, { headers: authorization ? { authorization } : {} });
    expect([response.status, response.headers.has("www-authenticate")]).toEqual([status, status === 401]);
  });

  test("is needed everywhere but at / and /healthz", async () => {
    const { url } = await served(echo, { token: "secret" });
    const paths = ["/", "/healthz", "/metrics", "/openapi.json", "/v1/events", "/nowhere", "/%761/ensembles", "//v1"];
    const statuses = await Promise.all(paths.map(async (path) => (await fetch(url + path)).status));
    expect(statuses).toEqual([200, 200, 401, 401, 401, 401, 401, 401]);
  });
});

describe("a web page", () => {
  test.each([
    [{ host: "rebound.example" }, 403],
    [{ host: "localhost.rebound.example" }, 403],
    [{ host: "127.0.0.1.rebound.example" }, 403],
    [{ host: "notcorp.example" }, 403],
    [{ host: "rebound.example", origin: "http://rebound.example" }, 403],
    [{ origin: "https://other.example" }, 403],
    [{ origin: "null" }, 403],
    [{ host: "localhost:1", origin: "http://localhost:2" }, 403],
    [{ "sec-fetch-site": "cross-site", "sec-fetch-dest": "image" }, 403],
    [{ "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" }, 200],
    [{ host: "LOCALHOST:1", origin: "http://localhost:1" }, 200],
    [{ host: "[::1]:1" }, 200],
    [{ host: "api.corp.example", origin: "https://api.corp.example" }, 200],
    [{ origin: "https://app.example" }, 200],
  ])("that sends %j gets %i", async (headers, status) => {
    const { url } = await served(echo, { allowedHosts: ["*.corp.example"], allowedOrigins: ["https://app.example/"] });
    expect((await rawRequest(`${url}/v1/ensembles`, { headers })).statusCode).toBe(status);
  });

  test("of an allowed origin passes its preflight, and can read a refusal", async () => {
    const { url } = await served(echo, { token: "secret", allowedOrigins: ["https://app.example"] });
    const headers = { origin: "https://app.example", "access-control-request-headers": "authorization" };
    const preflight = await rawRequest(`${url}/v1/ensembles`, { method: "OPTIONS", headers });
    expect([preflight.statusCode, preflight.headers["access-control-allow-headers"]]).toEqual([204, "authorization"]);
    const refused = await rawRequest(`${url}/v1/ensembles`, { headers });
    expect([refused.statusCode, refused.headers["access-control-allow-origin"]]).toEqual([401, headers.origin]);
  });
});

describe("tenants", () => {
  const authorize = ({ headers }) => headers.has("x-user") && { tenant: headers.get("x-user") };
  const as = (url, user) => connect(url, { headers: { "x-user": user } });

  test("see nothing of each other", async () => {
    const backend = scriptedBackend(async ({ turn }) =>
      JSON.stringify(await turn.approve({ callId: "c/1", tool: "pay", input: {}, needs: "approval" })),
    );
    const { url } = await served(over(backend), { authorize, allowStart: true });
    const [ann, bob] = [as(url, "ann"), as(url, "bob")];
    const heard = { ann: [], bob: [] };
    ann.on("request.accepted", ({ prompt }) => heard.ann.push(prompt));
    bob.on("request.accepted", ({ prompt }) => heard.bob.push(prompt));
    onTestFinished(() => Promise.all([ann.close(), bob.close()]));
    await bob.list();

    const token = await ann.tell("a", "hers", { conversation: "work" });
    await expect.poll(() => ann.approvals(), patience).toHaveLength(1);
    const [{ id }] = await ann.approvals();
    for (const call of [bob.poll, bob.wait, bob.request]) {
      await expect(call.call(bob, "a", token)).rejects.toMatchObject({ code: "not_found" });
    }
    await expect(bob.decide(id, { approve: true })).rejects.toMatchObject({ code: "not_found" });
    expect([await bob.approvals(), await bob.cancel("a", token)]).toEqual([[], false]);
    await bob.reset("a", { conversation: "work" });
    await ann.decide(id, { approve: true });
    await ann.wait("a", token);
    const pages = [bob.conversations("a"), bob.requests("a"), bob.history("a", { conversation: "work" })];
    expect([await bob.inbox("a"), ...(await Promise.all(pages)).map(({ items }) => items)]).toEqual([[], [], [], []]);
    expect(await ann.inbox("a")).toHaveLength(1);

    await bob.tell("a", "his");
    await expect.poll(() => heard, patience).toEqual({ ann: ["hers"], bob: ["his"] });
  });

  test("cannot start, stop or read metrics", async () => {
    const { url, post } = await served(echo, { authorize, allowStart: true });
    const headers = { "x-user": "ann" };
    const responses = await Promise.all([
      post("/v1/ensembles", { name: "b", agent: { backend: "echo" } }, { headers }),
      fetch(`${url}/v1/ensembles/echo`, { method: "DELETE", headers }),
      fetch(`${url}/metrics`, { headers }),
    ]);
    expect(responses.map(({ status }) => status)).toEqual([403, 403, 403]);
  });

  test.each([
    [undefined, 401],
    [{ tenant: undefined }, 500],
    [{ tenant: "" }, 500],
    [{ tenant: undefined, owner: true }, 500],
    [true, 500],
    ["ann", 500],
    [{ owner: true }, 200],
  ])("a hook that returns %j gives %i", async (caller, status) => {
    const { url } = await served(echo, { authorize: () => caller });
    expect((await fetch(`${url}/metrics`)).status).toBe(status);
  });

  test("need the token as well, where there is one", async () => {
    const { url } = await served(echo, { authorize, token: "secret" });
    await expect(as(url, "ann").list()).rejects.toMatchObject({ code: "auth" });
    await expect(connect(url, { token: "secret" }).list()).rejects.toMatchObject({ code: "auth" });
    expect(await connect(url, { token: "secret", headers: { "x-user": "ann" } }).list()).toEqual(["echo"]);
  });
});

describe("a body", () => {
  test.each([
    ["by its declared length", { "content-length": "2000" }, "{"],
    ["as it arrives", {}, "x".repeat(2000)],
  ])("past the limit gets 413 before it ends, %s", async (_, headers, body) => {
    const { url } = await served(echo, { maxBodyBytes: 1000 });
    const response = await rawRequest(`${url}/v1/ensembles/echo/ask`, { method: "POST", headers, body, open: true });
    expect([response.statusCode, (await json(response)).error.message]).toEqual([413, expect.stringContaining("1000")]);
  });

  test.each([
    ["{", /not valid JSON/],
    [Buffer.from('{"prompt":"\xff"}', "latin1"), /UTF-8/],
    ["[".repeat(50_000) + "]".repeat(50_000), /nests deeper/],
    ["null", /expected an object/],
    ["", /prompt: expected a string/],
    ['{"prompt":"hi","tenant":"ann"}', /tenant/],
  ])("that is faulty gets 400 (%#)", async (body, why) => {
    const { url } = await served(echo);
    const response = await fetch(`${url}/v1/ensembles/echo/ask`, { method: "POST", body });
    expect([response.status, (await response.json()).error.message]).toEqual([400, expect.stringMatching(why)]);
  });
});

test("HEAD works wherever GET does, and leaves no call open", async () => {
  const { url } = await served(echo, { maxOpenCalls: 1 });
  const statuses = [];
  for (const path of ["/v1/events", "/api/tags", "/api/version", "/v1/models", "/healthz", "/api/chat"])
    statuses.push((await fetch(url + path, { method: "HEAD" })).status);
  expect(statuses).toEqual([200, 200, 200, 200, 200, 405]);
});

describe("overload gets 429 with Retry-After", () => {
  const statusOf = ({ status, headers }) => [status, headers.get("retry-after")];

  test("from a full queue, for a stream too", async () => {
    const backend = scriptedBackend();
    const { troupe, post } = await served(over(backend, { maxQueued: 1 }));
    await troupe.tell("a", "running");
    await backend.next();
    await troupe.tell("a", "queued");
    for (const way of ["ask", "tell", "stream"]) {
      expect(statusOf(await post(`/v1/ensembles/a/${way}`, { prompt: "hi" }))).toEqual([429, "1"]);
    }
  });

  test("for the tenant who has all the open calls, and not for another", async () => {
    const backend = scriptedBackend();
    const authorize = ({ headers }) => ({ tenant: headers.get("x-user") ?? "ann" });
    const { url, post } = await served(over(backend), { maxOpenCalls: 1, authorize });
    const asked = post("/v1/ensembles/a/ask", { prompt: "hi" });
    const call = await backend.next();
    expect(statusOf(await fetch(`${url}/v1/ensembles`))).toEqual([429, "1"]);
    expect((await fetch(`${url}/v1/ensembles`, { headers: { "x-user": "bob" } })).status).toBe(200);
    call.respond("done");
    await asked;
  });

  test("from too many open calls, until one ends", async () => {
    const backend = scriptedBackend();
    const { url, post } = await served(over(backend), { maxOpenCalls: 1 });
    const asked = post("/v1/ensembles/a/ask", { prompt: "hi" });
    const call = await backend.next();
    expect(statusOf(await fetch(`${url}/v1/ensembles`))).toEqual([429, "1"]);
    expect((await fetch(`${url}/healthz`)).status).toBe(200);
    call.respond("done");
    await asked;
    expect((await fetch(`${url}/v1/ensembles`)).status).toBe(200);
  });
});

describe("a reader", () => {
  test.each(["ask", "stream"])("that disconnects from %s cancels its work, and from a tell does not", async (way) => {
    const backend = scriptedBackend();
    const { post } = await served(over(backend));
    const controller = new AbortController();
    await post("/v1/ensembles/a/tell", { prompt: "told", ephemeral: true }, { signal: controller.signal });
    post(`/v1/ensembles/a/${way}`, { prompt: "asked" }, { signal: controller.signal }).catch(() => {});
    const [told, asked] = [await backend.next(), await backend.next()];
    controller.abort();
    await abortOf(asked.turn);
    expect(told.turn.signal.aborted).toBe(false);
  });

  test("gets keep-alives while nothing happens", async () => {
    const { post } = await served(over(scriptedBackend()), { keepAliveMs: 5 });
    const reader = (await post("/v1/ensembles/a/stream", { prompt: "hi" })).body.getReader();
    for (const _ of [1, 2]) expect(Buffer.from((await reader.read()).value).toString()).toMatch(/^: keep-alive\n\n/);
  });

  /** Writes until it is stopped. */
  function flood() {
    const seen = { count: 0, turn: undefined };
    const backend = defineBackend({
      name: "flood",
      async run(turn) {
        seen.turn = turn;
        for (; seen.count < 200_000 && !turn.signal.aborted; seen.count++) {
          turn.emit({ type: "tool_use", id: `${seen.count}`, name: "t", input: "x".repeat(1000) });
          if (seen.count % 100 === 0) await flush();
        }
      },
    });
    return { seen, config: over(backend) };
  }

  test("that falls behind has its stream failed, with no more than the limit held for it", async () => {
    const { seen, config } = flood();
    const { url } = await served(config);
    const response = await rawRequest(`${url}/v1/ensembles/a/stream`, { method: "POST", body: '{"prompt":"go"}' });
    await abortOf(seen.turn);
    expect(seen.count).toBeLessThan(100_000);
    const text = Buffer.concat(await response.toArray()).toString();
    expect(text.slice(-300)).toMatch(/event: failure\ndata: {"code":"overloaded"/);
  });

  test("that takes nothing is cut off, and its work cancelled", async () => {
    const backend = scriptedBackend(({ turn }) => void turn.emit({ type: "text", text: "first" }));
    await using troupe = await createTroupe(over(backend));
    const handler = createHandler(troupe, { stallTimeoutMs: 10 });
    await handler(new Request("http://localhost/v1/ensembles/a/stream", { method: "POST", body: '{"prompt":"go"}' }));
    await abortOf((await backend.next()).turn);
    await vi.waitFor(async () => {
      expect(await (await handler(new Request("http://localhost/metrics"))).text()).toContain("open_calls 1\n");
    }, patience);
  });

  test("that is cut off and reads on is told why, so that half an answer does not pass for the whole", async () => {
    const backend = scriptedBackend(({ turn }) => void turn.emit({ type: "text", text: "Half", final: true }));
    await using troupe = await createTroupe(over(backend));
    const body = JSON.stringify({ model: "a", messages: [{ role: "user", content: "go" }], stream: true });
    const request = new Request("http://localhost/v1/chat/completions", { method: "POST", body });
    const response = await createHandler(troupe, { stallTimeoutMs: 10 })(request);
    await abortOf((await backend.next()).turn);
    expect(await response.text()).toMatch(/data: {"error":.*stallTimeoutMs.*"cancelled"/);
  });

  test.each([
    ["/v1/ensembles/echo/stream", (prompt) => ({ prompt })],
    ["/v1/responses", (input) => ({ model: "echo", input, stream: true })],
    ["/api/generate", (prompt) => ({ model: "echo", prompt })],
  ])("of %s that ends lines as Python does gets whole JSON on each", async (path, bodyWith) => {
    const { post } = await served(echo);
    const prompt = "a\u2028b\u2029c\u0085d";
    const lines = (await (await post(path, bodyWith(prompt))).text()).split(/[\n\u0085\u2028\u2029]/);
    const values = lines.flatMap((line) => /^(?:data: )?({.*)/.exec(line)?.[1] ?? []).map((json) => JSON.parse(json));
    expect(values.map(({ text, delta, response }) => text ?? delta ?? response)).toContain(`echo: ${prompt}`);
  });

  test("of telemetry that falls behind is told so", async () => {
    await using troupe = await createTroupe(echo);
    const response = await createHandler(troupe)(new Request("http://localhost/v1/events?names=request.accepted"));
    for (let n = 0; n < 20; n++) await troupe.ask("echo", "x".repeat(1 << 20));
    const names = (await response.text()).match(/^event: .*/gm);
    expect(names).toEqual([...Array(8).fill("event: request.accepted"), "event: failure"]);
  });
});
