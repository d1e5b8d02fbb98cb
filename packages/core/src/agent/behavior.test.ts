import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { defineAgent, TroupeError } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { all, failure, gate, heard, stage } from "../../test/stage.ts";

const upper = () => scriptedBackend(({ text }) => text.toUpperCase());
const solo = (backend, behavior, more = {}) =>
  stage({ a: { agent: { backend, behavior: defineAgent(behavior), ...more } } });
const agentOf = async (troupe) => (await troupe.status("a")).agents[0];
const callbacks = [
  "init",
  "preRun",
  "preTurn",
  "onStreamEvent",
  "onResponse",
  "onError",
  "onEvent",
  "postTurn",
  "postRun",
  "onStop",
];

describe("callbacks", () => {
  test("run in order and never overlap; events wait for postTurn and precede postRun", async () => {
    const log = [];
    let inside = 0;
    const logged =
      (name) =>
      async ({ event }) => {
        expect(++inside).toBe(1);
        await new Promise(setImmediate);
        log.push(name === "onEvent" ? `onEvent ${event}` : name === "onStreamEvent" ? event.type : name);
        inside--;
        return name === "onResponse" ? { halt: true } : undefined;
      };
    const backend = scriptedBackend();
    const { troupe } = await solo(backend, Object.fromEntries(callbacks.map((name) => [name, logged(name)])));
    const asked = troupe.ask("a", "hi");
    const call = await backend.next();
    await troupe.notify("a", 1);
    await troupe.notify("a", 2);
    call.respond("done");
    await asked;
    await expect.poll(() => log.at(-1)).toBe("postRun");
    await troupe.stop("a");
    expect(log).toEqual([
      "init",
      "preRun",
      "preTurn",
      "text",
      "usage",
      "result",
      "onResponse",
      "postTurn",
      "onEvent 1",
      "onEvent 2",
      "postRun",
      "onStop",
    ]);
  });

  test("start waits for init but not for preRun, whose options reach the backend", async () => {
    const slow = gate();
    const backend = upper();
    const { troupe } = await solo(backend, {
      init: async () => ({ state: { ready: false } }),
      preRun: () => slow.opened.then(() => ({ state: { ready: true }, options: { model: "late" } })),
    });
    expect(await agentOf(troupe)).toMatchObject({ phase: "starting", state: { ready: false } });
    const asked = troupe.ask("a", "hi");
    await flush();
    expect(backend.calls).toHaveLength(0);
    slow.open();
    expect((await asked).text).toBe("HI");
    expect(backend.calls[0].turn.options.model).toBe("late");
  });

  test("an init that throws fails start and frees the name", async () => {
    const { troupe } = await stage({});
    const error = await failure(
      troupe.start({
        name: "a",
        agent: { backend: "echo", behavior: { init: () => Promise.reject(new Error("no disk")) } },
      }),
    );
    expect(error).toMatchObject({ code: "agent_crashed", message: expect.stringContaining("in init: no disk") });
    expect(await troupe.list()).toEqual([]);
  });

  test("a preRun that keeps throwing fails each waiting request and does not spin", async () => {
    let tries = 0;
    const { troupe } = await solo(upper(), { preRun: () => Promise.reject(new Error(`try ${++tries}`)) });
    await flush();
    expect(tries).toBe(1);
    expect((await failure(troupe.ask("a", "hi"))).message).toContain("try 2");
  });

  test("an option that the backend lacks is a crash, not ignored", async () => {
    const error = await failure(solo(upper(), { init: () => ({ options: { cwd: "/tmp" } }) }));
    expect(error.message).toContain('no option "cwd"');
  });

  test("preTurn rewrites, skips or halts", async () => {
    const backend = upper();
    const { troupe } = await solo(backend, {
      preTurn: ({ text }) => ({ skip: { skip: true }, halt: { halt: true } })[text] ?? { prompt: `${text}!` },
    });
    expect((await troupe.ask("a", "hi")).text).toBe("HI!");
    expect((await failure(troupe.ask("a", "skip"))).code).toBe("skipped");
    expect((await failure(troupe.ask("a", "halt"))).code).toBe("halted");
    expect((await agentOf(troupe)).phase).toBe("halted");
    expect(backend.calls).toHaveLength(1);
  });

  test("a misspelt callback, or state returned bare, is reported", async () => {
    expect(() => defineAgent({ onResponce() {} })).toThrow(/onResponce/);
    const { troupe } = await solo(upper(), { onResponse: () => ({ count: 1 }) });
    expect((await failure(troupe.ask("a", "hi"))).message).toMatch(/in onResponse.*count/);
  });

  test("behaviors tell and notify other names", async () => {
    const seen = [];
    const relay = async ({ tell, notify, response }) =>
      void (await Promise.all([tell("b", response.text), notify("b", { from: "a" })]));
    const { troupe } = await stage({
      a: { agent: { backend: upper(), behavior: { onResponse: relay } } },
      b: { agent: { backend: "echo", behavior: { onEvent: ({ event }) => void seen.push(event) } } },
    });
    await troupe.ask("a", "hi");
    expect(await troupe.drain("b")).toMatchObject([{ text: "echo: HI" }]);
    await expect.poll(() => seen).toEqual([{ from: "a" }]);
  });
});

describe("turns that an agent gives itself", () => {
  test("a follow-up answers the caller, runs ahead of the mailbox, and has its own token", async () => {
    const backend = upper();
    const { troupe } = await solo(backend, { onResponse: ({ text }) => (text === "one" ? { prompt: "deeper" } : {}) });
    const tokens = await Promise.all([troupe.tell("a", "one"), troupe.tell("a", "two")]);
    expect((await troupe.drain("a")).map(({ text }) => text)).toEqual(["ONE", "TWO"]);
    expect(backend.calls.map(({ text }) => text)).toEqual(["one", "deeper", "two"]);
    expect(tokens).not.toContain(backend.calls[1].turn.token);
    expect((await troupe.history("a")).items.map(({ reply }) => reply.text)).toEqual(["ONE", "DEEPER", "TWO"]);
  });

  test("a follow-up remembers the turn before it even where history is fresh", async () => {
    const backend = upper();
    const behavior = { onResponse: ({ text }) => (text === "one" ? { prompt: "deeper" } : {}) };
    const { troupe } = await stage({ a: { history: "fresh", agent: { backend, behavior } } });
    await troupe.ask("a", "one");
    await troupe.ask("a", "two");
    expect(backend.calls.map(({ history }) => history)).toEqual([[], ["one", "ONE"], []]);
  });

  test("follow-ups are capped, and the cap is on record", async () => {
    const backend = upper();
    const { troupe } = await solo(backend, { maxFollowUps: 3, onResponse: () => ({ prompt: "again" }) });
    await troupe.ask("a", "go");
    await flush();
    expect(backend.calls).toHaveLength(4);
    expect((await troupe.history("a")).items.at(-1).error.code).toBe("max_steps");
  });

  test("onError retries under the caller's token, up to the cap", async () => {
    const busy = new TroupeError("rate_limited", "busy");
    const backend = scriptedBackend([busy, "fine", busy, busy, busy]);
    const { troupe } = await solo(backend, { maxRetries: 2, onError: ({ prompt }) => ({ prompt }) });
    const reply = await troupe.ask("a", "hi");
    expect(reply.turns).toMatchObject([{ error: "rate_limited" }, { text: "fine" }]);
    expect(backend.calls.map(({ turn }) => turn.token)).toEqual([reply.token, reply.token]);
    expect(await failure(troupe.ask("a", "hi"))).toMatchObject({
      code: "rate_limited",
      message: "busy (gave up after 2 retries)",
    });
  });

  test("text is not called final where a retry could replace it", async () => {
    const { troupe } = await solo(upper(), { onError: ({ prompt }) => ({ prompt }) });
    expect((await all(troupe.stream("a", "hi")))[0]).not.toHaveProperty("final");
  });

  test("a cancelled request is not retried", async () => {
    const backend = scriptedBackend();
    const { troupe } = await solo(backend, { onError: ({ prompt }) => ({ prompt }) });
    const token = await troupe.tell("a", "hi");
    await backend.next();
    await troupe.cancel("a", token);
    await flush();
    expect(backend.calls).toHaveLength(1);
  });

  test("an event can start a turn, which stays out of the inbox", async () => {
    const backend = upper();
    const { troupe } = await solo(backend, { onEvent: ({ event }) => ({ prompt: `look at ${event.file}` }) });
    const settled = heard(troupe, "request.settled");
    await troupe.notify("a", { file: "x" });
    await flush();
    expect(settled).toMatchObject([{ kind: "own", reply: { text: "LOOK AT X" } }]);
    expect(await troupe.inbox("a")).toEqual([]);
  });
});

describe("halt and resume", () => {
  test("tells wait in order; an ask fails even from behind them; postRun runs once for each halt", async () => {
    let postRuns = 0;
    const { troupe } = await solo(upper(), {
      onResponse: ({ text }) => ({ halt: text === "stop" }),
      postRun: () => postRuns++,
    });
    const [, , behind] = [
      troupe.tell("a", "stop"),
      troupe.tell("a", "one"),
      failure(troupe.ask("a", "behind")),
      troupe.tell("a", "two"),
    ];
    expect((await behind).code).toBe("halted");
    expect((await failure(all(troupe.stream("a", "later")))).code).toBe("halted");
    await troupe.notify("a", "ignored");
    await flush();
    expect(await troupe.status("a")).toMatchObject({ queued: 2, running: 0, agents: [{ phase: "halted" }] });
    expect(postRuns).toBe(1);
    await troupe.resume("a");
    expect((await troupe.drain("a")).map(({ text }) => text)).toEqual(["STOP", "ONE", "TWO"]);
  });

  test("a resume during postRun waits for it", async () => {
    const slow = gate();
    const backend = upper();
    const { troupe } = await solo(backend, {
      onResponse: ({ text }) => ({ halt: text === "stop" }),
      postRun: () => slow.opened,
    });
    await troupe.ask("a", "stop");
    await troupe.resume("a");
    const asked = troupe.ask("a", "next");
    await flush();
    expect(backend.calls).toHaveLength(1);
    slow.open();
    expect((await asked).text).toBe("NEXT");
  });
});

describe("crashes", () => {
  const counting = {
    init: () => ({ state: { count: 0 } }),
    onResponse({ state, text }) {
      state.count++;
      if (text === "boom") throw new Error("bad callback");
    },
  };

  test("fail that request, and roll state and session back", async () => {
    const backend = upper();
    const { troupe } = await solo(backend, counting);
    await troupe.ask("a", "one");
    const [crashed, next] = await Promise.all([failure(troupe.ask("a", "boom")), troupe.ask("a", "two")]);
    expect(crashed).toMatchObject({
      code: "agent_crashed",
      agent: "a",
      cause: { message: "bad callback" },
      partial: { text: "BOOM" },
    });
    expect(next.text).toBe("TWO");
    expect(backend.calls[2].history).toEqual(["one", "ONE"]);
    expect((await agentOf(troupe)).state).toEqual({ count: 2 });
  });

  test("a fourth in a minute takes the agent down and halts the ensemble, until resume", async () => {
    const causes = [];
    const { troupe, clock } = await solo(upper(), { ...counting, onStop: ({ cause }) => causes.push(cause) });
    const crash = async (times) => {
      for (let n = 0; n < times; n++) expect((await failure(troupe.ask("a", "boom"))).code).toBe("agent_crashed");
    };
    await crash(3);
    await clock.advance(60_000);
    await crash(3);
    await troupe.ask("a", "alive");
    await crash(1);
    await flush();
    expect(await troupe.status("a")).toMatchObject({
      phase: "halted",
      reason: expect.stringContaining("bad callback"),
    });
    expect((await failure(troupe.ask("a", "hi"))).code).toBe("halted");
    expect(causes).toEqual(["down"]);
    await troupe.resume("a");
    await troupe.ask("a", "back");
    expect((await agentOf(troupe)).state).toEqual({ count: 2 });
  });

  test("a throw in onStreamEvent aborts the backend", async () => {
    const backend = scriptedBackend(({ turn }) => turn.emit({ type: "text", text: "x" }));
    const { troupe } = await solo(backend, { onStreamEvent: () => Promise.reject(new Error("no")) });
    expect((await failure(troupe.ask("a", "hi"))).code).toBe("agent_crashed");
    expect(backend.calls[0].turn.signal.aborted).toBe(true);
  });

  test("state that is not JSON is refused with its path", async () => {
    const { troupe } = await solo(upper(), { onResponse: () => ({ state: { seen: new Set() } }) });
    expect((await failure(troupe.ask("a", "hi"))).message).toContain("state.seen must be plain JSON, but it is a Set");
  });

  test("a callback that hangs fails its request, and does not hold up close", async () => {
    const { troupe, clock } = await solo(upper(), { preTurn: () => new Promise(() => {}) }, { turnTimeoutMs: 60_000 });
    const first = failure(troupe.ask("a", "one"));
    await clock.advance(60_000);
    expect((await first).message).toContain("did not return within 60000 ms");
    const second = failure(troupe.ask("a", "two"));
    await flush();
    const closing = troupe.close();
    expect((await second).code).toBe("stopped");
    await clock.advance(5000);
    await closing;
    expect(clock.pending).toBe(0);
  });
});

test("a prompt that preTurn returns bare is reported, not ignored", async () => {
  const { troupe } = await stage({ a: { agent: { backend: "echo", behavior: { preTurn: () => "rewritten" } } } });
  expect((await failure(troupe.ask("a", "hi"))).message).toContain("return {prompt}");
});

test("with a store, a secret option has to come from preRun", async () => {
  const folder = mkdtempSync(join(tmpdir(), "troupe-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const { troupe } = await stage({}, { store: join(folder, "troupe.db") });
  const backend = { name: "mine", run: ({ emit, options }) => emit({ type: "result", text: options.apiKey }) };
  const start = (name) =>
    troupe.start({ name, agent: { backend, behavior: { [name]: () => ({ options: { apiKey: "k" } }) } } });
  expect((await failure(start("init"))).message).toContain("Return that from preRun");
  await start("preRun");
  expect((await troupe.ask("preRun", "hi")).text).toBe("k");
});

describe("a retry with delayMs", () => {
  async function failing(behavior = {}) {
    const backend = scriptedBackend(({ text }) => (text === "fine" ? text : new Error("down")));
    const onError = ({ prompt, retries }) => ({ prompt, delayMs: 1000 * 2 ** retries });
    return { backend, ...(await stage({ a: { agent: { backend, behavior: { onError, ...behavior } } } })) };
  }

  test("waits longer each time, and not before giving up", async () => {
    const { troupe, clock, backend } = await failing({ maxRetries: 2 });
    const failed = failure(troupe.ask("a", "hi"));
    const callsAfter = (ms) => clock.advance(ms).then(() => backend.calls.length);
    await flush();
    expect([await callsAfter(999), await callsAfter(1), await callsAfter(1999), await callsAfter(1)]).toEqual([
      1, 2, 2, 3,
    ]);
    expect([(await failed).message, clock.pending]).toEqual([expect.stringContaining("after 2 retries"), 0]);
  });

  test("leaves its running slot to others meanwhile, and then waits for one", async () => {
    const backend = scriptedBackend();
    const behavior = { onError: ({ prompt }) => ({ prompt, delayMs: 1000 }) };
    const { troupe, clock } = await stage({ a: { agent: { backend, behavior }, limits: { maxRunning: 1 } } });
    const asked = ["ann", "bob"].map((conversation) => troupe.ask("a", conversation, { conversation }));
    const prompts = () => backend.calls.map(({ text }) => text);
    (await backend.next()).respond(new Error("down"));
    await flush();
    expect(prompts()).toEqual(["ann", "bob"]);
    await clock.advance(1000);
    expect(prompts()).toEqual(["ann", "bob"]);
    (await backend.next()).respond("for bob");
    (await backend.next()).respond("for ann");
    expect((await Promise.all(asked)).map(({ text }) => text)).toEqual(["for ann", "for bob"]);
  });

  test.each([
    ["cancel", "cancelled", (troupe, token) => troupe.cancel("a", token)],
    ["interrupt", "cancelled", (troupe) => troupe.interrupt("a")],
    ["reset", "cancelled", (troupe) => troupe.reset("a")],
  ])("ends at once on %s, and frees the agent", async (_, code, end) => {
    const { troupe, clock, backend } = await failing();
    const token = await troupe.tell("a", "hi");
    await flush();
    await end(troupe, token);
    expect((await failure(troupe.wait("a", token))).code).toBe(code);
    expect((await troupe.ask("a", "fine")).text).toBe("fine");
    expect([backend.calls.length, clock.pending]).toEqual([2, 0]);
  });

  test.each([undefined, 1000])("of %s is called off by an interrupt while onError runs", async (delayMs) => {
    let goOn = () => {};
    const onError = ({ prompt }) => new Promise((resolve) => (goOn = () => resolve({ prompt, delayMs })));
    const { troupe, clock, backend } = await failing({ onError });
    const token = await troupe.tell("a", "hi");
    await flush();
    await troupe.interrupt("a");
    goOn();
    await flush();
    expect(await troupe.poll("a", token)).toMatchObject({ status: "failed", error: { code: "cancelled" } });
    expect([backend.calls.length, clock.pending]).toEqual([1, 0]);
  });

  test("is refused without a prompt", async () => {
    const { troupe } = await failing({ onError: () => ({ delayMs: 5 }) });
    expect((await failure(troupe.ask("a", "hi"))).message).toContain("delayMs needs a prompt");
  });
});
