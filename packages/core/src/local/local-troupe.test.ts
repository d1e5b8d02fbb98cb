import { getEventListeners } from "node:events";
import { parseReply, TroupeError } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { failure, heard, stage } from "../../test/stage.ts";

// What holds for every engine is in the conformance suite of `troupe/testing`. This is what needs code in the same process.

const upper = () => scriptedBackend(({ text }) => text.toUpperCase());

describe("request options", () => {
  test("messages reach each member once, before its prompt", async () => {
    const backend = upper();
    const { troupe } = await stage({ d: { strategy: "debate", turns: 3, agents: [{ backend }, { backend }] } });
    await troupe.ask("d", "hi", { messages: [{ role: "user", content: "earlier" }] });
    expect(backend.calls.map(({ history }) => history.filter((text) => text === "earlier").length)).toEqual([1, 1, 1]);
  });

  test("overrides hold for one request, and one that nothing honours is refused", async () => {
    const backend = upper();
    const { troupe } = await stage({ a: { agent: { backend, model: "small" } } });
    await troupe.ask("a", "hi", { overrides: { model: "big" } });
    await troupe.ask("a", "hi");
    expect(backend.calls.map(({ turn }) => turn.options.model)).toEqual(["big", "small"]);
    expect((await failure(troupe.ask("a", "hi", { overrides: { baseUrl: "x" } }))).message).toContain(
      "They allow: instructions, model",
    );
    expect((await failure(troupe.ask("a", "hi", { overrides: { model: 4 } }))).code).toBe("invalid_input");
  });

  test("bytes become base64, so that what is kept is JSON", async () => {
    const backend = upper();
    const { troupe } = await stage({ a: { agent: { backend } } });
    await troupe.ask("a", [{ type: "image", data: new Uint8Array([0, 1, 2, 3]).subarray(1) }]);
    expect(backend.calls[0].turn.prompt).toEqual([{ type: "image", data: "AQID" }]);
  });

  test("many requests put one listener on a shared signal, and leave none", async () => {
    const { troupe } = await stage({ a: { agent: { backend: "echo" } } });
    const { signal } = new AbortController();
    const asks = Array.from({ length: 50 }, () => troupe.ask("a", "hi", { signal }));
    expect(getEventListeners(signal, "abort")).toHaveLength(1);
    await Promise.all(asks);
    expect(getEventListeners(signal, "abort")).toHaveLength(0);
  });
});

test("a stream can be left while it waits for an event", async () => {
  const backend = scriptedBackend();
  const { troupe } = await stage({ a: { agent: { backend } } });
  const stream = troupe.stream("a", "hi");
  await flush();
  expect(backend.calls).toHaveLength(0);
  const waiting = stream.next();
  const { turn } = await backend.next();
  await stream.return();
  expect([await waiting, turn.signal.aborted]).toEqual([{ done: true, value: undefined }, true]);
});

test("an unavailable member makes only the ensembles that need it unavailable", async () => {
  const keyless = { ...upper(), unavailable: () => new TroupeError("auth", "Set MY_KEY.") };
  const { troupe } = await stage({
    a: { agent: { backend: keyless } },
    outer: { agent: { ensemble: "a" } },
    b: { agent: { backend: "echo" } },
  });
  expect(await troupe.status("outer")).toMatchObject({
    phase: "unavailable",
    reason: expect.stringContaining("MY_KEY"),
  });
  expect((await failure(troupe.tell("a", "hi"))).code).toBe("auth");
  expect((await troupe.ask("b", "hi")).text).toBe("echo: hi");
});

describe("telemetry", () => {
  test("tells the story of a request in order", async () => {
    const { troupe } = await stage({ a: { agent: { backend: "echo" } } });
    const story = [];
    const names = ["request.accepted", "turn.started", "turn.finished", "request.settled"];
    const unsubscribes = names.map((name) => troupe.on(name, ({ token }) => story.push([name, token])));
    const { token } = await troupe.ask("a", "hi");
    for (const unsubscribe of unsubscribes) unsubscribe();
    await troupe.ask("a", "unheard");
    expect(story).toEqual(names.map((name) => [name, token]));
  });

  test("says which backend and model take a turn", async () => {
    const { troupe } = await stage({ a: { agent: { backend: scriptedBackend(() => "ok"), model: "small" } } });
    const turns = heard(troupe, "turn.started");
    await troupe.ask("a", "hi");
    await troupe.ask("a", "hi", { overrides: { model: "large" } });
    expect(turns).toMatchObject([{ backend: "scripted", model: "small" }, { model: "large" }]);
  });

  test("a listener that throws or rejects harms nothing, and is reported", async () => {
    const { troupe } = await stage({ a: { agent: { backend: "echo" } } });
    const warnings = heard(troupe, "warning");
    troupe.on("turn.started", () => JSON.parse("{"));
    troupe.on("turn.started", () => Promise.reject(new Error("async")));
    expect((await troupe.ask("a", "hi")).text).toBe("echo: hi");
    await flush();
    expect(warnings).toHaveLength(2);
    expect(() => troupe.on("turn.begun", () => {})).toThrow(/turn.started/);
  });
});

describe("close", () => {
  test("gives open requests their grace, refuses new ones, stops the rest and leaves no timer", async () => {
    const backend = scriptedBackend();
    const released = [];
    const { troupe, clock } = await stage({
      a: { agent: { backend: { ...backend, release: () => released.push(true) } } },
    });
    const [first, second] = [troupe.ask("a", "one"), failure(troupe.ask("a", "two", { timeoutMs: 9999 }))];
    const closing = troupe.close({ graceMs: 100 });
    expect((await failure(troupe.ask("a", "three"))).code).toBe("stopped");
    (await backend.next()).respond("in time");
    await clock.advance(100);
    await closing;
    expect([(await first).text, (await second).code, clock.pending, released]).toEqual([
      "in time",
      "stopped",
      0,
      [true],
    ]);
  });

  test("is what disposal does, and may be repeated", async () => {
    const { troupe } = await stage({ a: { agent: { backend: "echo" } } });
    await troupe[Symbol.asyncDispose]();
    await troupe.close();
    expect((await failure(troupe.start({ name: "b", agent: { backend: "echo" } }))).code).toBe("stopped");
  });
});

test("replies and errors survive JSON", async () => {
  const { troupe } = await stage({
    a: { agent: { backend: scriptedBackend(["fine", new TroupeError("auth", "no", { status: 401 })]) } },
  });
  const reply = await troupe.ask("a", "hi");
  expect(parseReply(JSON.stringify(reply))).toStrictEqual(reply);
  expect(() => parseReply('{"text": 1}')).toThrow(/Invalid reply/);
  const error = await failure(troupe.ask("a", "hi"));
  const revived = TroupeError.fromJSON(JSON.parse(JSON.stringify(error)));
  expect(revived).toBeInstanceOf(TroupeError);
  expect(revived.toJSON()).toEqual({
    code: "auth",
    message: "no",
    retryable: false,
    agent: "a",
    status: 401,
    partial: error.partial,
  });
});
