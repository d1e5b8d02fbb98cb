import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { all, failure, gate, stage } from "../../test/stage.ts";

describe.each(["stop", "reset", "close"])("%s, awaited by an agent that it stops", (call) => {
  test.each(["preTurn", "postRun", "onStop"])("returns without waiting for the very %s that called", async (name) => {
    const log = [];
    const behavior = { onResponse: () => ({ halt: true }), onStop: () => log.push("onStop") };
    behavior[name] = async () => {
      await (call === "close" ? troupe.close() : troupe[call]("a"));
      log.push("returned");
    };
    const { troupe, clock } = await stage({ a: { agent: { backend: "echo", behavior } } });
    const asked = troupe.ask("a", "hi", { ephemeral: name === "onStop" });
    // Only preTurn runs before the reply is given.
    if (name === "preTurn") expect((await failure(asked)).code).toBe(call === "reset" ? "cancelled" : "stopped");
    else expect((await asked).text).toBe("echo: hi");
    await flush();
    expect([log, clock.pending]).toEqual([name === "onStop" ? ["returned"] : ["returned", "onStop"], 0]);
  });
});

test("an agent that stops another ensemble waits for it", async () => {
  const { open, opened } = gate();
  const log = [];
  const preTurn = () => troupe.stop("b").then(() => void log.push("returned"));
  const { troupe } = await stage({
    a: { agent: { backend: "echo", behavior: { preTurn } } },
    b: { agent: { backend: "echo", behavior: { init() {}, onStop: () => opened.then(() => log.push("onStop")) } } },
  });
  const asked = troupe.ask("a", "hi");
  await flush();
  open();
  await asked;
  expect(log).toEqual(["onStop", "returned"]);
});

test("an agent's ask waits for a slot that another agent's own turn holds, and is no deadlock", async () => {
  const backend = scriptedBackend(({ text }) => (text === "own" ? undefined : text));
  const preTurn = async () => ({ prompt: (await troupe.ask("b", "asked")).text });
  const { troupe } = await stage({
    a: { agent: { backend: "echo", behavior: { preTurn } } },
    b: { agent: { backend, behavior: { onEvent: () => ({ prompt: "own" }) } }, limits: { maxRunning: 1 } },
  });
  await troupe.notify("b", "event");
  const own = await backend.next();
  const token = await troupe.tell("a", "hi");
  await flush();
  own.respond("done");
  expect((await troupe.wait("a", token)).text).toBe("echo: asked");
});

test("stop waits for an agent whose throwaway conversation has just ended; a reset of another does not", async () => {
  const { open, opened } = gate();
  const onStop = ({ conversation }) => conversation !== "default" && opened;
  const { troupe } = await stage({ a: { agent: { backend: "echo", behavior: { onStop } } } });
  await troupe.ask("a", "hi");
  await troupe.ask("a", "hi", { ephemeral: true });
  await troupe.reset("a");
  const stopping = troupe.stop("a").then(() => "stopped");
  expect(await Promise.race([stopping, flush()])).toBeUndefined();
  open();
  expect(await stopping).toBe("stopped");
});

test("an abort listener may report usage and call back in, but cannot answer or checkpoint", async () => {
  const backend = scriptedBackend(({ text }) => (text === "one" ? undefined : text));
  const { troupe } = await stage({ a: { agent: { backend } } });
  const token = await troupe.tell("a", "one");
  const { turn } = await backend.next();
  turn.signal.addEventListener("abort", () => {
    turn.emit({ type: "usage", usage: { inputTokens: 7 } });
    turn.checkpoint(["stale"]);
    turn.emit({ type: "result", text: "late" });
    troupe.cancel("a", token);
    troupe.tell("a", "two");
  });
  await troupe.interrupt("a");
  await flush();
  expect(await troupe.drain("a")).toMatchObject([
    { error: { code: "cancelled", partial: { text: "", usage: { inputTokens: 7 } } } },
    { text: "two" },
  ]);
  expect(backend.calls[1].history).toEqual([]);
});

describe("what is handed out is the receiver's own", () => {
  function vandalize(value) {
    if (value instanceof Error) value.message = "changed";
    for (const [key, inner] of Object.entries(value))
      if (typeof inner === "object" && inner !== null) vandalize(inner);
      else value[key] = "changed";
  }

  test("no caller, reader or listener changes what is kept", async () => {
    const cost = { input: "1", output: "0", cachedDiscount: "0", total: "1" };
    const backend = scriptedBackend(({ text, turn }) => {
      turn.emit({ type: "tool_use", id: "1", name: "t", input: { city: "Oslo" } });
      return text === "bad" ? new Error("no") : { text, cost };
    });
    const { troupe } = await stage({ a: { agent: { backend } } });
    for (const name of ["request.accepted", "turn.started", "turn.event", "request.settled"])
      troupe.on(name, vandalize);
    vandalize(await troupe.ask("a", [{ type: "text", text: "good" }]));
    vandalize(await troupe.status("a"));
    vandalize(await all(troupe.stream("a", "good")));
    vandalize(await failure(troupe.ask("a", "bad")));
    const token = await troupe.tell("a", "good");
    const look = async () => [
      await troupe.wait("a", token),
      await troupe.poll("a", token),
      await troupe.request("a", token),
      await troupe.requests("a"),
      await troupe.history("a"),
      await troupe.status("a"),
      await troupe.inbox("a"),
    ];
    vandalize(await look());
    expect(JSON.stringify(await look())).not.toContain("changed");
  });

  test("a behavior that edits its prompt in place edits no other member's", async () => {
    const backend = scriptedBackend(() => "ANSWER: x");
    const preTurn = ({ prompt }) => void prompt.push({ type: "text", text: "mine" });
    const agents = [{ backend, behavior: { preTurn } }, { backend }];
    const { troupe } = await stage({ c: { strategy: "consensus", agents } });
    await troupe.ask("c", [{ type: "image", url: "https://example.com/a.png" }]);
    expect(backend.calls.filter(({ turn }) => turn.prompt.length === 2)).toHaveLength(1);
  });

  test("instances and cycles in a result pass as they are", async () => {
    const details = { at: new Date(0) };
    details.self = details;
    const backend = { name: "mine", run: ({ emit }) => emit({ type: "result", text: "", details }) };
    const { troupe } = await stage({ a: { agent: { backend } } });
    expect((await troupe.ask("a", "hi")).details).toEqual(details);
  });
});
