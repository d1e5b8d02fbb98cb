import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { get } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import { createTroupe } from "troupe";
import { connect } from "troupe/client";
import { createHandler, serve } from "troupe/server";
import { scriptedBackend } from "troupe/testing";
import { expect, onTestFinished, test } from "vitest";
import { abortOf } from "../test/raw-http.ts";
import { served } from "../test/served.ts";

const over = (backend) => ({ ensembles: { a: { agent: { backend } } } });

test.each([
  [{ host: "0.0.0.0" }, /TROUPE_TOKEN/],
  [{ host: "::" }, /TROUPE_TOKEN/],
  [{ host: "127.0.0.1.example" }, /TROUPE_TOKEN/],
  [{ token: "" }, /token: .*not empty/],
  [{ port: 70_000 }, /port/],
  [{ tokn: "secret" }, /tokn/],
  [{ allowedHosts: ["https://a.example"] }, /without scheme/],
  [{ basePath: "/50%" }, /basePath/],
  [{ allowedOrigins: ["*"] }, /expected an origin/],
])("it does not start with %j", async (options, why) => {
  await using troupe = await createTroupe();
  const expected = { code: "invalid_config", message: expect.stringMatching(why) };
  await expect(serve(troupe, { port: 0, ...options })).rejects.toMatchObject(expected);
});

test("it listens on loopback, and says when the port is taken", async () => {
  const { troupe, url } = await served({});
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  await expect(serve(troupe, { port: Number(new URL(url).port) })).rejects.toThrow(/the port is in use/);
});

test("close lets open calls finish, and waits for no reader of telemetry", async () => {
  const backend = scriptedBackend();
  const { url, server } = await served(over(backend));
  await using client = connect(url);
  client.on("request.settled", () => {});
  const asked = client.ask("a", "hi");
  const call = await backend.next();
  const closing = server.close({ graceMs: 600_000 });
  call.respond("in time");
  expect((await asked).text).toBe("in time");
  await closing;
});

test("after the grace, asks and streams fail as stopped, and the troupe lives on", async () => {
  const backend = scriptedBackend();
  const { url, server, troupe } = await served(over(backend));
  const client = connect(url);
  const open = [client.ask("a", "hi"), Readable.from(client.stream("a", "hi", { ephemeral: true })).toArray()];
  const codes = Promise.all(open.map((call) => call.catch(({ code }) => code)));
  const calls = [await backend.next(), await backend.next()];
  await server.close({ graceMs: 5 });
  expect(await codes).toEqual(["stopped", "stopped"]);
  await Promise.all(calls.map(({ turn }) => abortOf(turn)));
  await expect(troupe.tell("a", "still here")).resolves.toBeTypeOf("string");
});

test("a closing handler is no longer healthy", async () => {
  await using troupe = await createTroupe();
  const handler = createHandler(troupe);
  const health = async () => (await handler(new Request("http://localhost/healthz"))).status;
  expect(await health()).toBe(200);
  await handler.close();
  expect(await health()).toBe(503);
});

test("during the grace, /readyz and new calls get a 503, also on a new connection", async () => {
  const backend = scriptedBackend();
  const { url, server } = await served(over(backend));
  expect((await fetch(`${url}/readyz`)).status).toBe(200);
  const asked = connect(url).ask("a", "hi");
  const call = await backend.next();
  const closing = server.close({ graceMs: 600_000 });
  const [ready] = await once(get(`${url}/readyz`, { agent: false }), "response");
  expect([ready.resume().statusCode, ready.headers.connection]).toEqual([503, "close"]);
  await expect(connect(url).tell("a", "late")).rejects.toMatchObject({ code: "stopped", retryable: true });
  call.respond("in time");
  await Promise.all([asked, closing]);
});

test.each([false, true])(
  "calls that outlast the grace are told to retry, with closeTroupe: %s",
  async (closeTroupe) => {
    const backend = scriptedBackend();
    const { server, post } = await served(over(backend));
    const responses = Promise.all([
      post("/v1/ensembles/a/ask", { prompt: "hi", idempotencyKey: "k" }),
      post("/v1/chat/completions", { model: "a", messages: [{ role: "user", content: "hi" }] }),
    ]);
    await Promise.all([backend.next(), backend.next()]);
    await server.close({ closeTroupe });
    const told = (await responses).map(({ status, headers }) => [status, headers.get("x-should-retry")]);
    expect(told).toEqual(Array(2).fill([503, "true"]));
  },
);

test("/readyz needs no token, and says nothing of why the store is unhealthy", async () => {
  const folder = mkdtempSync(join(tmpdir(), "troupe-serve-"));
  const { url } = await served({ store: join(folder, "troupe.db") }, { token: "secret" });
  expect((await fetch(`${url}/readyz`)).status).toBe(200);
  rmSync(folder, { recursive: true });
  const response = await fetch(`${url}/readyz`);
  expect([response.status, (await fetch(`${url}/healthz`)).status]).toEqual([503, 200]);
  expect(await response.text()).not.toContain(folder);
});

test("with closeTroupe, an ask that has a key goes on after the next start", async () => {
  const folder = mkdtempSync(join(tmpdir(), "troupe-serve-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const backend = scriptedBackend();
  const config = { ...over(backend), store: join(folder, "troupe.db") };
  const ask = ({ url }) => connect(url).ask("a", "hi", { idempotencyKey: "k" });

  const first = await served(config);
  const cutOff = ask(first).catch(({ code }) => code);
  const { token } = (await backend.next()).turn;
  await first.server.close({ closeTroupe: true });
  expect(await cutOff).toBe("stopped");

  const second = await served(config);
  (await backend.next()).respond("at last");
  expect(await ask(second)).toMatchObject({ token, text: "at last" });
});

test("close with a faulty option closes nothing", async () => {
  const { url, server } = await served({});
  await expect(server.close({ grace: 5 })).rejects.toMatchObject({ code: "invalid_input" });
  expect(await connect(url).list()).toEqual([]);
});

test("if the troupe cannot be closed, the open calls are still ended", async () => {
  await using troupe = await createTroupe();
  const handler = createHandler(troupe.forTenant("ann"));
  const feed = (await handler(new Request("http://localhost/v1/events"))).text();
  await expect(handler.close({ closeTroupe: true })).rejects.toMatchObject({ code: "auth" });
  expect(await feed).toContain('event: failure\ndata: {"code":"stopped"');
});
