import { setTimeout as sleep } from "node:timers/promises";
import { defineFlow, defineTool } from "troupe";
import { scriptedBackend } from "troupe/testing";
import { expect, onTestFinished, test } from "vitest";
import { provider } from "../../backends/test/provider/server.ts";
import { asleep, cluster, connect, query } from "./cluster.ts";
import { until } from "./parts.mjs";

const short = { maxJournalEntries: 20 };
const range = (length) => Array.from({ length }, (_, index) => index);

/** Samples the journals of the runs. The result has the longest that each run was seen with, by the run's id. */
function sampleJournals(server) {
  const longest = new Map();
  const sql = "SELECT id, journal_size FROM sys_invocation_status WHERE target_service_name = 'TroupeRun'";
  let isSampling = true;
  const sampling = (async () => {
    for (; isSampling; await sleep(250))
      for (const row of await query(server, sql)) longest.set(row.id, row.journal_size);
  })();
  const stop = () => {
    isSampling = false;
    return sampling.then(() => ({ runs: longest.size, longest: Math.max(...longest.values()) }));
  };
  onTestFinished(stop);
  return stop;
}

test("a conversation that never goes quiet keeps a short journal, and its calls keep their order", async () => {
  const seen = [];
  const backend = scriptedBackend(async ({ text, turn }) => {
    await turn.record("call", () => sleep(seen.push(text) % 10));
    return text;
  });
  const { troupe, server } = await cluster({ ensembles: { s: { agent: { backend } } } }, short);
  const callers = await Promise.all(range(4).map(() => connect(server)));
  const stop = sampleJournals(server);
  const tell = (caller, prompt) => caller.tell("s", prompt, { idempotencyKey: prompt });
  const sent = await Promise.all(
    callers.map(async (caller, who) => {
      const tokens = [];
      for (const n of range(15)) {
        // The repeat goes through another connection, and may arrive as the first request settles or as the run changes.
        const [token, ...repeats] = await Promise.all([
          tell(caller, `${who} ${n}`),
          ...(n > 0 ? [tell(troupe, `${who} ${n - 1}`)] : []),
        ]);
        expect(repeats).toEqual(tokens.slice(-1));
        tokens.push(token);
      }
      return tokens;
    }),
  );
  const drained = await troupe.drain("s");
  const { runs, longest } = await stop();

  expect(drained.map(({ token }) => token).sort()).toEqual(sent.flat().sort());
  expect(seen).toEqual(drained.map(({ text }) => text));
  for (const who of range(4))
    expect(seen.filter((text) => text.startsWith(`${who} `))).toEqual(range(15).map((n) => `${who} ${n}`));
  expect(runs).toBeGreaterThan(3);
  expect(longest).toBeLessThan(300);
});

test("a flow of thousands of steps runs each once, with the default limit", async () => {
  const ran = [];
  const f = defineFlow({
    async run({ step }) {
      let sum = 0;
      for (const n of range(2500)) sum += await step("add", () => ran.push(n) && n);
      return sum;
    },
  });
  const { troupe, server } = await cluster({ ensembles: { f } });
  const stop = sampleJournals(server);
  expect((await troupe.ask("f", "go")).parsed).toBe((2499 * 2500) / 2);
  const { runs, longest } = await stop();
  expect(ran).toEqual(range(2500));
  expect(runs).toBeGreaterThanOrEqual(3);
  expect(longest).toBeLessThan(2500);
});

test("a nested tool loop makes each call once, and its stream and telemetry do not show where the runs end", async () => {
  const steps = range(30).map((n) => ({ text: `Step ${n}.`, calls: [{ name: "look" }, { name: "look" }] }));
  const model = await provider(...steps, "Done.");
  const callIds = [];
  const look = defineTool({ name: "look", run: (_, { callId }) => sleep(callIds.push(callId) % 7, "ok") });
  let attempts = 0;
  const behavior = { preTurn: () => void attempts++ };
  const inner = { agent: model.member("chat", { name: "clerk", tools: [look], maxSteps: 40, behavior }) };
  const outer = { strategy: "pipeline", stages: [{ name: "first", backend: "echo" }, { ensemble: "inner" }] };
  const { troupe } = await cluster({ ensembles: { inner, outer } }, { maxJournalEntries: 10 });
  const heard = [];
  for (const name of ["request.accepted", "turn.started", "turn.finished", "request.settled"])
    troupe.on(name, ({ kind, turn }) => heard.push(`${name} ${kind ?? turn}`));

  const events = [];
  for await (const event of troupe.stream("outer", "Go")) events.push(event);
  const ofClerk = events.filter(({ agent }) => agent === "inner/clerk");
  const count = (type) => ofClerk.filter((event) => event.type === type).length;
  const texts = ofClerk.filter(({ type }) => type === "text").map(({ text }) => text);

  expect(attempts).toBeGreaterThan(3);
  expect([model.bodies.length, callIds.length, new Set(callIds).size]).toEqual([31, 60, 60]);
  expect(texts.join("")).toBe(`${steps.map(({ text }) => text).join("")}Done.`);
  expect(["tool_use", "tool_result", "usage", "result"].map(count)).toEqual([60, 60, 31, 1]);
  const [turn, ...otherTurns] = new Set(ofClerk.map((event) => event.turn));
  expect(otherTurns).toEqual([]);
  await until("the request is reported", () => heard.includes("request.settled ask"));
  expect(heard).toEqual([
    "request.accepted ask",
    "turn.started 1",
    "turn.finished 1",
    "request.accepted nested",
    `turn.started ${turn}`,
    `turn.finished ${turn}`,
    "request.settled nested",
    "request.settled ask",
  ]);
});

test("a stream that waits for a decision without a run has each event once", async () => {
  const model = await provider({ text: "Paying.", calls: [{ name: "look" }, { name: "pay" }] }, "Paid.");
  const tools = [
    defineTool({ name: "look", run: () => "seen" }),
    defineTool({ name: "pay", needsApproval: true, run: () => "sent" }),
  ];
  const { troupe, server } = await cluster({ ensembles: { s: { agent: model.member("chat", { tools }) } } });
  const events = [];
  for await (const event of troupe.stream("s", "Go")) {
    events.push(event);
    if (event.type !== "approval") continue;
    await asleep(server);
    await troupe.request("s", event.token);
    await asleep(server);
    await troupe.decide(event.approval.id, { approve: true });
  }
  const of = (type) => events.filter((event) => event.type === type);
  expect(of("text").reduce((all, { text }) => all + text, "")).toBe("Paying.Paid.");
  expect(of("tool_result").map(({ output }) => output)).toEqual(["seen", "sent"]);
  expect(["tool_use", "approval", "usage"].map((type) => of(type).length)).toEqual([2, 1, 2]);
  expect(new Set(events.slice(0, -1).map(({ turn }) => turn)).size).toBe(1);
});

test("a long stream is not interrupted, and holds up the other requests only for a while", async () => {
  const calls = [];
  let isWriting = true;
  let written = "";
  const backend = scriptedBackend(({ text, turn }) =>
    turn.record("call", async () => {
      calls.push(text);
      for (; text === "long" && isWriting && !turn.signal.aborted; await sleep(20)) {
        turn.emit({ type: "text", text: `${written.length} ` });
        written += `${written.length} `;
      }
      return text;
    }),
  );
  const agents = { strategy: "pool", size: 2, agent: { backend } };
  const { troupe } = await cluster({ ensembles: { s: agents } }, { maxJournalEntries: 10 });
  let read = "";
  const reading = (async () => {
    for await (const event of troupe.stream("s", "long")) if (event.type === "text") read += event.text;
  })();
  await until("it writes", () => read !== "");
  for (const n of range(12)) expect((await troupe.ask("s", `short ${n}`)).text).toBe(`short ${n}`);
  isWriting = false;
  await reading;
  expect(calls).toEqual(["long", ...range(12).map((n) => `short ${n}`)]);
  expect(read).toBe(`${written}long`);
});

test("the time that a turn waits for a handover does not count toward its turnTimeoutMs", async () => {
  let release = () => {};
  const released = new Promise((resolve) => (release = resolve));
  let done = 0;
  const slow = scriptedBackend(({ turn }) => turn.record("call", () => released.then(() => "slow")));
  const quick = scriptedBackend(async ({ turn }) => {
    for (const n of range(15)) await turn.record(`call ${n}`, async () => ++done);
    return "quick";
  });
  const agents = [
    { name: "slow", backend: slow },
    { name: "quick", backend: quick, turnTimeoutMs: 3000 },
  ];
  const { troupe } = await cluster({ ensembles: { s: { strategy: "parallel", agents } } }, { maxJournalEntries: 10 });
  const asked = troupe.ask("s", "go");
  await until("the steps have begun", () => done > 0);
  await sleep(3500);
  expect(done).toBeLessThan(15);
  release();
  expect((await asked).turns.map(({ text }) => text)).toEqual(["slow", "quick"]);
  expect([done, slow.calls.length]).toEqual([15, 1]);
});

test("large commits end a run before their number does", async () => {
  let replays = 0;
  const f = defineFlow({
    async run({ step }) {
      replays++;
      for (const n of range(20)) await step("load", () => String(n).padEnd(1024 * 1024));
      return "done";
    },
  });
  const { troupe } = await cluster({ ensembles: { f } });
  expect([(await troupe.ask("f", "go")).text, replays]).toEqual(["done", 2]);
});

test("a worker that is told to stop hands a busy conversation over between two steps", async () => {
  const ran = [];
  let isEndless = true;
  const f = defineFlow({
    async run({ step }) {
      for (let n = 0; await step("work", () => sleep(50, ran.push(n) && isEndless)); n++);
      return "done";
    },
  });
  const { troupe, worker, redeploy } = await cluster({ ensembles: { f } });
  const token = await troupe.tell("f", "go");
  await until("it works", () => ran.length > 2);
  await worker.close({ graceMs: 6000 });
  isEndless = false;
  await redeploy();
  expect((await troupe.wait("f", token)).text).toBe("done");
  expect(ran).toEqual(range(ran.length));
});
