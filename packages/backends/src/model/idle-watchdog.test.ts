import { createTroupe } from "troupe";
import { manualClock } from "troupe/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { provider } from "../../test/provider/server.ts";
import { dialects, sse } from "../../test/provider/streams.ts";

/** The first call's stream is written by the test, which waits for each write to be read before time moves on. */
async function stalling(dialect, options = {}) {
  const clock = manualClock();
  const first = {};
  const server = await provider((response, { events }) => void Object.assign(first, { response, events }), "Second.");
  let bytesRead = 0;
  let bytesWritten = 0;
  const counting = async (url, init) => {
    const response = await fetch(url, init);
    const count = new TransformStream({
      transform(chunk, controller) {
        controller.enqueue(chunk);
        bytesRead += chunk.length;
      },
    });
    return new Response(response.body.pipeThrough(count), response);
  };
  const agent = server.member(dialect, { idleTimeoutMs: 1000, fetch: counting, ...options });
  const troupe = await createTroupe({ ensembles: { a: { agent } } }, { env: {}, clock });
  onTestFinished(() => troupe.close());
  const events = [];
  troupe.on("turn.event", ({ event }) => events.push(event));
  const asked = troupe.ask("a", "Hi").catch((error) => error);
  await expect.poll(() => first.response).toBeDefined();
  async function write(text) {
    bytesWritten += Buffer.byteLength(text);
    first.response.write(text);
    await expect.poll(() => bytesRead, { interval: 2 }).toBe(bytesWritten);
  }
  return {
    clock,
    server,
    asked,
    write,
    events,
    answer: first.events({ text: "First answer, in several pieces." }),
    first,
  };
}

const keepAlives = {
  "a comment": ": keep-alive\n\n",
  "a ping event": 'event: ping\ndata: {"type":"ping"}\n\n',
  "an empty delta": 'data: {"choices":[{"delta":{"role":"assistant","content":""}}]}\n\n',
  "a blank line": "\n",
};

describe.each(dialects)("%s", (dialect) => {
  test("silence before the headers is a connection failure, which names the option", async () => {
    const { clock, asked, first } = await stalling(dialect, { maxRetries: 0, fetch: undefined });
    await clock.advance(1000);
    expect(await asked).toMatchObject({
      code: "connection",
      message: expect.stringMatching(/nothing for 1000 ms.*idleTimeoutMs/),
    });
    await expect.poll(() => first.response.destroyed).toBe(true);
  });

  test("silence in mid-stream withdraws the text, and the call is tried again", async () => {
    const { clock, asked, write, answer, events } = await stalling(dialect);
    await write(sse(answer.slice(0, answer.findIndex((event) => JSON.stringify(event).includes("First")) + 1)));
    await clock.advance(1500);
    expect((await asked).text).toBe("Second.");
    expect(events.flatMap(({ type }) => (type === "usage" ? [] : type)).slice(0, 2)).toEqual(["text", "discard"]);
  });

  test("a slow stream is not cut, however long it takes", async () => {
    const { clock, asked, write, answer, server } = await stalling(dialect);
    for (const event of answer.slice(0, -1)) {
      for (let ping = 0; ping < 3; ping++) {
        await clock.advance(900);
        await write(keepAlives["a ping event"]);
      }
      await write(sse([event]));
    }
    await write(sse(answer.slice(-1)));
    expect([(await asked).text, server.requests.length]).toEqual(["First answer, in several pieces.", 1]);
  });
});

test.each(Object.entries(keepAlives))("%s counts as life, but not for ever", async (_, keepAlive) => {
  const { clock, asked, write, server } = await stalling("chat");
  for (let sent = 0; sent < 12; sent++) {
    await write(keepAlive);
    expect(server.requests).toHaveLength(1);
    await clock.advance(900);
  }
  expect((await asked).text).toBe("Second.");
});

test("an answer that is complete is kept, though its stream never closes", async () => {
  const { clock, asked, write, answer } = await stalling("chat");
  await write(sse(answer.slice(0, -1)));
  await clock.advance(1000);
  expect((await asked).text).toBe("First answer, in several pieces.");
});
