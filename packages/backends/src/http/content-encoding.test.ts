import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { brotliCompressSync, createGzip, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { provider, troupeOf } from "../../test/provider/server.ts";
import { chunk, eventsOf, sse } from "../../test/provider/streams.ts";

const sending = (status, encoding, bytes) => (response) =>
  void response.writeHead(status, { "content-encoding": encoding }).end(bytes);
const answer = sse(eventsOf("chat", { text: "Paris é" }));

async function member(step, options = {}) {
  const server = await provider(step, "Next.");
  return { server, ...(await troupeOf(server.member("chat", { maxRetries: 0, ...options }))) };
}

test.each([
  [{}, "identity"],
  [{ "Accept-Encoding": "gzip" }, "gzip"],
])("a member with the headers %j asks for %s", async (headers, encoding) => {
  const { ask, server } = await member("Hi", { headers });
  await ask();
  expect(server.requests[0].headers["accept-encoding"]).toBe(encoding);
});

describe.each([
  ["gzip", "gzip", gzipSync],
  ["Brotli", "br", brotliCompressSync],
  ["deflate", "Deflate", deflateSync],
  ["deflate with no header", "deflate", deflateRawSync],
  ["plain text that is called gzip", "gzip", Buffer.from],
])("%s", (_, encoding, compress) => {
  test("is read as a stream", async () => {
    const { ask } = await member(sending(200, encoding, compress(answer)));
    expect([(await ask()).text, (await ask()).text]).toEqual(["Paris é", "Next."]);
  });

  test("is read when it is long", async () => {
    const text = randomBytes(150_000).toString("hex");
    const { ask } = await member(sending(200, encoding, compress(sse([chunk({ content: text }, "stop")]))));
    expect([(await ask()).text === text, (await ask()).text]).toEqual([true, "Next."]);
  });

  test("is read as an error", async () => {
    const { failure } = await member(sending(400, encoding, compress('{"error":{"message":"bad seed"}}')));
    expect((await failure()).message).toContain("400: bad seed");
  });
});

test("what a custom fetch has decoded is not decoded again", async () => {
  const { ask } = await member(sending(200, "br", brotliCompressSync(answer)), { fetch });
  expect((await ask()).text).toBe("Paris é");
});

test("a delta arrives before the response ends, and leaving the stream hangs up", async () => {
  let hungUp: Promise<unknown> | undefined;
  const { troupe } = await member((response) => {
    hungUp = once(response, "close");
    const gzip = createGzip();
    gzip.pipe(response.writeHead(200, { "content-encoding": "gzip" }));
    gzip.write(sse([chunk({ content: "Par" })]));
    gzip.flush();
  });
  const events = troupe.stream("a", "Hi");
  expect((await events.next()).value).toMatchObject({ type: "text", text: "Par" });
  await events.return();
  await hungUp;
});

test.each([
  [200, "more than 32 MB"],
  [400, "answered 400"],
])("the size limit of a %i applies to the decoded bytes", async (status, said) => {
  const { failure, ask } = await member(sending(status, "gzip", gzipSync(`data: ${"x".repeat(40 << 20)}`)));
  expect((await failure()).message).toContain(said);
  expect((await ask()).text).toBe("Next.");
});

test.each([
  ["is damaged", Buffer.from("\x1f is no gzip"), "not valid gzip"],
  ["breaks off", gzipSync(answer).subarray(0, 60), "before the answer was complete"],
  ["is empty", "", "before the answer was complete"],
])("data that %s is a lost connection", async (_, bytes, said) => {
  const { failure, ask } = await member(sending(200, "gzip", bytes));
  expect(await failure()).toMatchObject({ code: "connection", message: expect.stringContaining(said) });
  expect((await ask()).text).toBe("Next.");
});
