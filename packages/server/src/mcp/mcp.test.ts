import { PassThrough } from "node:stream";
import { Client, isJSONRPCErrorResponse, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { StdioServerTransport } from "@modelcontextprotocol/server/stdio";
import { createTroupe, TroupeError } from "troupe";
import { serveMcp } from "troupe/server";
import { scriptedBackend } from "troupe/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { aborted, asksApproval } from "../../test/compatible.ts";
import { served } from "../../test/served.ts";

const echo = { agent: { backend: "echo" } };
const textOf = ({ content }) => content[0].text;

async function connected(transport, mode = "legacy") {
  const client = new Client({ name: "test", version: "1" }, { versionNegotiation: { mode } });
  await client.connect(transport);
  onTestFinished(() => client.close());
  return { client, call: (name, input, options) => client.callTool({ name, arguments: input }, options) };
}

const httpTransport = (url, headers = {}) =>
  new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { requestInit: { headers } });

async function overHttp(ensembles, options, mode) {
  const { troupe, url } = await served({ ensembles }, options);
  return { troupe, ...(await connected(httpTransport(url), mode)) };
}

async function overStdio(ensembles, options, mode) {
  const troupe = await createTroupe({ ensembles }, { env: {} });
  const [input, output] = [new PassThrough(), new PassThrough()];
  const serving = serveMcp(troupe, { input, output, ...options });
  onTestFinished(async () => {
    input.end();
    await serving;
    await troupe.close();
  });
  // The framing is the same in both directions, and the client's own transport insists on a child process.
  return { troupe, input, serving, ...(await connected(new StdioServerTransport(output, input), mode)) };
}

const modern = { pin: "2026-07-28" };

describe.each([
  ["HTTP, 2025", overHttp, "legacy"],
  ["HTTP, 2026", overHttp, modern],
  ["stdio, 2025", overStdio, "legacy"],
  ["stdio, 2026", overStdio, modern],
])("over %s", (_, over, mode) => {
  const open = (ensembles, options = {}) => over(ensembles, options, mode);

  test("each ensemble is a tool with a usable name of its own", async () => {
    const names = ["plain", "a/b", "a b", "a_b", "tell", "poll", "cancel", "café", "合議", "x".repeat(100)];
    const named = (name) => ({ description: `About ${name}.`, agent: { backend: "echo", transform: () => name } });
    const { client, call, troupe } = await open(Object.fromEntries(names.map((name) => [name, named(name)])));
    const taken = (await client.listTools()).tools.find(({ title }) => title === "a/b").name;
    await troupe.start({ name: taken, ...named(taken) });

    const { tools } = await client.listTools();
    expect(new Set(tools.map(({ name }) => name)).size).toBe(names.length + 4);
    expect(tools.map(({ name }) => name)).toEqual(
      expect.arrayContaining(["plain", "a_b", taken, "tell", "poll", "cancel"]),
    );
    for (const name of [...names, taken]) {
      const tool = tools.find(({ title }) => title === name);
      expect(tool).toMatchObject({ name: expect.stringMatching(/^[\w-]{1,64}$/), description: `About ${name}.` });
      expect(tool.inputSchema.required).toEqual(["prompt"]);
      expect(textOf(await call(tool.name, { prompt: "hi" }))).toBe(name);
    }
    await expect(call("nobody", {})).rejects.toMatchObject({ code: -32602 });
  });

  test("calls share nothing unless they name a conversation", async () => {
    const backend = scriptedBackend(({ history }) => `${history.length}`);
    const { call } = await open({ solo: { agent: { backend } } });
    const answers = [];
    for (const conversation of [undefined, null, "", "c", "c"])
      answers.push(textOf(await call("solo", { prompt: "hi", conversation })));
    expect(answers).toEqual(["0", "0", "0", "0", "2"]);
  });

  test("gives structured answers, reaches a switchboard's members, and reports failures as results", async () => {
    const { call, client } = await open({
      film: { agent: { backend: "script", replies: ['{"year":1962}'], output: { shape: { year: "integer" } } } },
      desk: {
        strategy: "switchboard",
        router: { name: "picker", backend: "echo" },
        agents: ["a", "b"].map((name) => ({ name, backend: "echo", transform: () => name })),
      },
      broken: { agent: { backend: scriptedBackend([new TroupeError("quota", "No credit.")]) } },
    });
    expect((await call("film", { prompt: "hi" })).structuredContent).toEqual({ year: 1962 });
    const desk = (await client.listTools()).tools.find(({ name }) => name === "desk");
    expect(desk.inputSchema.properties.agent.enum).toEqual(["a", "b"]);
    expect(textOf(await call("desk", { prompt: "hi", agent: "b" }))).toBe("b");
    for (const [name, input, text] of [
      ["broken", { prompt: "hi" }, /^quota: .*No credit/],
      ["film", { question: "hi" }, /^invalid_input: .*prompt/],
      ["tell", { ensemble: "x", prompt: "hi" }, /^not_found: .*film/],
      ["poll", { ensemble: "film", token: "x", waitSeconds: 1 }, /^not_found/],
    ])
      expect(await call(name, input)).toMatchObject({
        isError: true,
        content: [{ text: expect.stringMatching(text) }],
      });
  });

  test("reports progress, also while nothing happens", async () => {
    const backend = scriptedBackend();
    const stages = [
      { name: "draft", backend: "echo" },
      { name: "edit", backend },
    ];
    const { call } = await open({ line: { strategy: "pipeline", stages } }, { keepAliveMs: 10 });
    const reports = [];
    const onprogress = (report) => reports.push(report) >= 5 && backend.calls[0]?.respond("done");
    expect(textOf(await call("line", { prompt: "hi" }, { onprogress }))).toBe("done");
    expect(reports.map(({ progress }) => progress)).toEqual(reports.map((_, index) => index + 1));
    expect(reports.map(({ message }) => message)).toContain("draft has answered.");
  });

  test("a cancelled call stops its work, and no other", async () => {
    const backend = scriptedBackend();
    const { call, client } = await open({ solo: { agent: { backend } } });
    const errors = [];
    client.onerror = ({ message }) => errors.push(message);
    const leaving = new AbortController();
    const left = call("solo", { prompt: "a" }, { signal: leaving.signal }).catch(() => {});
    const first = await backend.next();
    const staying = call("solo", { prompt: "b" });
    const second = await backend.next();
    leaving.abort();
    await left;
    expect(await aborted(first.turn.signal)).toMatchObject({ code: "cancelled" });
    second.respond("B");
    expect(textOf(await staying)).toBe("B");
    expect(errors.join()).not.toContain("unknown message");
  });

  test("tells, polls and cancels long work", async () => {
    const backend = scriptedBackend();
    const { call } = await open({ "a/b": { agent: { backend } } });
    const data = async (name, input) => (await call(name, input)).structuredContent;
    const first = await data("tell", { ensemble: "a/b", prompt: "a" });
    const second = await data("tell", { ensemble: "a/b", prompt: "b" });
    expect(await data("poll", { ...first, waitSeconds: 0.01 })).toEqual({ token: first.token, status: "pending" });
    const waiting = data("poll", { ...first, waitSeconds: 50 });
    expect(await data("cancel", second)).toMatchObject({ cancelled: true });
    (await backend.next()).respond("A");
    expect(await waiting).toMatchObject({ status: "completed", text: "A" });
    expect(await call("poll", second)).toMatchObject({
      isError: true,
      structuredContent: { error: { code: "cancelled" } },
    });
    expect(await data("cancel", first)).toMatchObject({ cancelled: false });
  });

  test("says when a tool call waits for approval", async () => {
    const { call, troupe } = await open({ shop: { agent: { backend: asksApproval } } }, { approvalWaitMs: 10 });
    expect(textOf(await call("shop", { prompt: "hi" }))).toMatch(/^approval_required: .*"refund"/);
    const told = (await call("tell", { ensemble: "shop", prompt: "hi" })).structuredContent;
    await expect
      .poll(async () => textOf(await call("poll", told)), { timeout: 30_000 })
      .toMatch(/pending.*refund.*needs approval/);
    await troupe.decide((await troupe.approvals())[0].id, { approve: true });
    expect((await call("poll", { ...told, waitSeconds: 50 })).structuredContent.text).toBe("refunded");
  });
});

test("over HTTP a tenant cannot see another's work, and a stranger gets nothing", async () => {
  const authorize = (request) => request.headers.has("x-user") && { tenant: request.headers.get("x-user") };
  const { url, post } = await served({ ensembles: { echo } }, { authorize });
  const [ann, bob] = await Promise.all(["ann", "bob"].map((name) => connected(httpTransport(url, { "x-user": name }))));
  const told = (await ann.call("tell", { ensemble: "echo", prompt: "secret" })).structuredContent;
  expect(textOf(await bob.call("poll", told))).toMatch(/^not_found/);
  expect(textOf(await ann.call("poll", { ...told, waitSeconds: 50 }))).toContain("echo: secret");
  expect((await post("/mcp", { jsonrpc: "2.0", id: 1, method: "tools/list" })).status).toBe(401);
});

test.each([
  [{ body: "{" }, 400, -32700],
  [{ method: "GET", body: undefined }, 405, -32600],
  [{ headers: { origin: "https://other.example" } }, 403, -32600],
  [{ headers: { "x-break": "1" } }, 500, -32603],
])("over HTTP the refusal of %j is an error that the SDK can read", async (init, status, code) => {
  const authorize = ({ headers }) => (headers.has("x-break") ? JSON.parse("{") : { owner: true });
  const { post } = await served({}, { authorize });
  const response = await post("/mcp", {}, init);
  const body = await response.json();
  expect([response.status, body.error.code, isJSONRPCErrorResponse(body)]).toEqual([status, code, true]);
});

test.each(["legacy", modern])("over HTTP a client that closes cancels its work (%j)", async (mode) => {
  const backend = scriptedBackend();
  const { call, client } = await overHttp({ solo: { agent: { backend } } }, {}, mode);
  call("solo", { prompt: "a" }).catch(() => {});
  const { turn } = await backend.next();
  await client.close();
  expect(await aborted(turn.signal)).toMatchObject({ code: "cancelled" });
});

test.each(["its input", "its signal"])(
  "over stdio the end of %s cancels the calls, and leaves the troupe open",
  async (end) => {
    const backend = scriptedBackend();
    const stopping = new AbortController();
    const { call, input, serving, troupe } = await overStdio(
      { echo, solo: { agent: { backend } } },
      { signal: stopping.signal },
    );
    call("solo", { prompt: "a" }).catch(() => {});
    const { turn } = await backend.next();
    if (end === "its input") input.end();
    else stopping.abort();
    await serving;
    expect(await aborted(turn.signal)).toMatchObject({ code: "cancelled" });
    expect((await troupe.ask("echo", "hi")).text).toBe("echo: hi");
  },
);

test("over stdio a message that is too large is refused, and the next one is answered", async () => {
  const errors = [];
  const { call } = await overStdio({ echo }, { onError: (error) => errors.push(error.message) });
  const prompt = `"id": 7, \\"} ${"x".repeat(65 * 1024 * 1024)}`;
  const [refused, answered] = await Promise.allSettled([call("echo", { prompt }), call("echo", { prompt: "next" })]);
  expect([refused.reason.message, textOf(answered.value), errors.length]).toEqual([
    expect.stringContaining("64 MB"),
    "echo: next",
    1,
  ]);
});

test.each([{ keepAliveMs: 0 }, { approvalWait: 5 }])("over stdio %j is refused", async (options) => {
  await using troupe = await createTroupe({ ensembles: { echo } });
  const serving = serveMcp(troupe, { input: new PassThrough().end(), output: new PassThrough(), ...options });
  await expect(serving).rejects.toMatchObject({ code: "invalid_config" });
});

test.each([
  ["HTTP", overHttp],
  ["stdio", overStdio],
])("over %s, the standard methods for what is not a tool are answered", async (_, over) => {
  const { client } = await over({ echo });
  const completion = { ref: { type: "ref/prompt", name: "p" }, argument: { name: "a", value: "" } };
  expect(client.getServerCapabilities()).toMatchObject({ resources: {}, prompts: {}, completions: {}, logging: {} });
  expect(await client.listResources()).toMatchObject({ resources: [] });
  expect(await client.listResourceTemplates()).toMatchObject({ resourceTemplates: [] });
  expect(await client.listPrompts()).toMatchObject({ prompts: [] });
  expect(await client.complete(completion)).toMatchObject({ completion: { values: [] } });
  expect(await client.setLoggingLevel("info")).toEqual({});
  await expect(client.readResource({ uri: "test://a" })).rejects.toThrow('There is no resource "test://a"');
  await expect(client.getPrompt({ name: "p" })).rejects.toThrow('There is no prompt "p"');
});
