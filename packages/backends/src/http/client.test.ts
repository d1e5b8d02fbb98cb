import { once } from "node:events";
import { connect } from "node:net";
import { Agent } from "undici";
import { expect, onTestFinished, test, vi } from "vitest";
import { listen, provider, troupeOf } from "../../test/provider/server.ts";
import { chunk, frame } from "../../test/provider/streams.ts";

/** Tunnels to `url` alone, and notes what it was asked for. */
async function proxyTo(url) {
  const asked = [];
  const proxy = await listen(() => {});
  proxy.server.on("connect", (request, socket) => {
    asked.push(request.url);
    const upstream = connect(new URL(url).port, "127.0.0.1", () => socket.write("HTTP/1.1 200 OK\r\n\r\n"));
    for (const end of [socket, upstream]) end.on("error", () => {});
    socket.pipe(upstream).pipe(socket);
    onTestFinished(() => void socket.destroy());
  });
  return { asked, url: proxy.url };
}

test("HTTP_PROXY, HTTPS_PROXY and NO_PROXY are honoured", async () => {
  const server = await provider("Hi");
  const { host } = new URL(server.url);
  const proxy = await proxyTo(server.url);

  await (await troupeOf(server.member("chat"), { env: { HTTP_PROXY: proxy.url, NO_PROXY: "127.0.0.1" } })).ask();
  await (await troupeOf(server.member("chat"), { env: { HTTPS_PROXY: proxy.url } })).ask();
  expect(proxy.asked).toEqual([]);
  await (await troupeOf(server.member("chat"), { env: { http_proxy: new URL(proxy.url).host } })).ask();
  expect(proxy.asked).toEqual([host]);

  // The server has no TLS, so the tunnel is as far as this call gets.
  const secure = server.member("chat", { baseUrl: `https://${host}`, maxRetries: 0 });
  expect((await (await troupeOf(secure, { env: { HTTPS_PROXY: proxy.url } })).failure()).code).toBe("connection");
  expect(proxy.asked).toEqual([host, host]);
});

test("undici's own timers are off", async () => {
  const server = await provider("Hi");
  const dispatch = vi.spyOn(Agent.prototype, "dispatch");
  onTestFinished(() => dispatch.mockRestore());
  await (await troupeOf(server.member("chat"))).ask();
  const [agent] = dispatch.mock.contexts;
  const options = Object.getOwnPropertySymbols(agent).find(({ description }) => description === "options");
  expect(agent[options]).toMatchObject({ headersTimeout: 0, bodyTimeout: 0 });
});

test("connections are reused, and close() ends them", async () => {
  const server = await provider("Hi");
  server.server.keepAliveTimeout = 600_000;
  const closed = [];
  server.server.on("connection", (socket) => closed.push(new Promise((resolve) => socket.on("close", resolve))));
  const { ask, troupe } = await troupeOf(server.member("chat"));
  for (let turn = 0; turn < 8; turn++) await ask();
  expect(closed.length).toBeLessThan(8);
  await troupe.close();
  await Promise.all(closed);
});

test.each([
  ["the built-in client", undefined],
  ["a custom fetch", fetch],
])("a cancel closes the socket of %s", async (_, fetch) => {
  let closed: Promise<unknown> | undefined;
  const server = await provider((response) => {
    closed = once(response, "close");
    response.write(frame(chunk({ content: "And" })));
  });
  const { troupe } = await troupeOf(server.member("chat", { fetch }));
  for await (const event of troupe.stream("a", "Hi")) if (event.type === "text") break;
  await expect(closed).resolves.toEqual([]);
});

test("early hints before the answer are passed over", async () => {
  const server = await provider((response) => {
    response.writeEarlyHints({ link: "</style.css>; rel=preload" });
    return "Hi";
  });
  expect((await (await troupeOf(server.member("chat"))).ask()).text).toBe("Hi");
});

test("a cancel ends the stream of a fetch that ignores its signal", async () => {
  const cancel = vi.fn();
  const start = (stream) => stream.enqueue(Buffer.from(frame(chunk({ content: "And" }))));
  const fetch = async () => new Response(new ReadableStream({ start, cancel }));
  const { troupe } = await troupeOf((await provider("Hi")).member("chat", { fetch }));
  for await (const event of troupe.stream("a", "Hi")) if (event.type === "text") break;
  await expect.poll(() => cancel).toHaveBeenCalledOnce();
});

test("a response that such a fetch gives after the cancel is ended too", async () => {
  const cancel = vi.fn();
  const answers = [];
  const fetch = () => new Promise((resolve) => answers.push(resolve));
  const { troupe } = await troupeOf((await provider("Hi")).member("chat", { fetch }));
  const token = await troupe.tell("a", "Hi");
  await expect.poll(() => answers).toHaveLength(1);
  await troupe.cancel("a", token);
  answers[0](new Response(new ReadableStream({ cancel })));
  await expect.poll(() => cancel).toHaveBeenCalledOnce();
});

test("a cancel before the headers closes the socket", async () => {
  let closed: Promise<unknown> | undefined;
  const server = await provider((response) => {
    closed = once(response, "close");
  });
  const { troupe } = await troupeOf(server.member("chat"));
  const token = await troupe.tell("a", "Hi");
  await vi.waitUntil(() => closed !== undefined, { timeout: 20_000 });
  await troupe.cancel("a", token);
  await expect(closed).resolves.toEqual([]);
});
