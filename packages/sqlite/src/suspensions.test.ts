import { defineFlow, readHistory } from "troupe";
import { flush } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { failure, heard } from "../../core/test/stage.ts";
import { troupeOnUnreliableStore } from "../test/crashes/unreliable-store.ts";
import { lives, rowsOf } from "../test/lives.ts";
import { answering, until } from "../test/members.ts";

const day = 24 * 60 * 60_000;

/** Six requests that wait, of which one may stay in memory. `runs` has a prompt for each time that the flow's code began. */
async function waiting(name = "f", optionsFor = () => ({}), limits = {}) {
  const life = lives();
  const backend = answering();
  const runs = [];
  const ensembles = {
    f: defineFlow({
      agents: [{ name: "a", backend }],
      async run({ text, ask, waitForEvent }) {
        runs.push(text);
        await ask("a", text);
        const timeoutMs = day * (Number(text) + 1);
        return `${text} ${await waitForEvent("e", { timeoutMs, schema: z.string() }).catch(({ code }) => code)}`;
      },
    }),
    outer: defineFlow({ agents: [{ ensemble: "f" }], run: (flow) => flow.ask("f", flow.text) }),
    line: { strategy: "pipeline", stages: [{ ensemble: "f" }] },
  };
  const start = (given = ensembles) => life.start(given, { config: { limits: { maxConversations: 1, ...limits } } });
  const troupe = await start();
  const suspendedCount = () => rowsOf(life.path, "SELECT count(*) FROM suspensions")[0][0];
  const tokens = [];
  for (let n = 0; n < 6; n++) {
    tokens.push(await troupe.tell(name, `${n}`, optionsFor(n)));
    await until(async () => (await troupe.request(name, tokens[n])).steps?.some(({ kind }) => kind === "event"));
  }
  await until(() => suspendedCount() === 5);
  await flush();
  runs.length = 0;
  return { life, start, troupe, tokens, runs, backend, suspendedCount, ensembles };
}

const places = {
  "the default conversation": () => ({}),
  "one named conversation": () => ({ conversation: "c" }),
  "named conversations": (n) => ({ conversation: `c${n}` }),
  "ephemeral conversations": () => ({ ephemeral: true }),
};
const cases = [
  ...Object.keys(places).map((place) => ["f", place]),
  ...["the default conversation", "named conversations", "ephemeral conversations"].map((place) => ["outer", place]),
  ...["named conversations", "ephemeral conversations"].map((place) => ["line", place]),
];

describe.each(cases)("requests to %s in %s", (name, place) => {
  test("are resumed by an event, a cancel or their time, and count once", async () => {
    const { life, troupe, tokens, runs, backend, suspendedCount } = await waiting(name, places[place]);
    const settled = heard(troupe, "request.settled");
    expect(await troupe.status(name)).toMatchObject({ phase: "processing", cost: { total: "0.6" } });
    const drained = troupe.drain(name);
    const waited = troupe.wait(name, tokens[4]);
    expect((await troupe.poll(name, tokens[3])).status).toBe("pending");
    expect(runs).toEqual([]);

    expect((await failure(troupe.sendEvent(name, tokens[3], "e", 1))).code).toBe("invalid_input");
    await troupe.sendEvent(name, tokens[3], "e", "sent");
    expect(await troupe.cancel(name, tokens[2])).toBe(true);
    await life.clock.advance(day);
    await until(() => runs.includes("0"));
    expect(runs).not.toContain("1");
    await life.clock.advance(5 * day);

    const texts = ["0 timeout", "1 timeout", "cancelled", "3 sent", "4 timeout", "5 timeout"];
    expect((await drained).map(({ text, error }) => text ?? error.code)).toEqual(texts);
    expect(await waited).toMatchObject({ text: "4 timeout", cost: { total: "0.1" } });
    expect(await troupe.status(name)).toMatchObject({ phase: "idle", queued: 0, running: 0, cost: { total: "0.6" } });
    expect(settled.filter(({ kind }) => kind === "tell")).toHaveLength(6);
    expect([backend.calls.length, suspendedCount()]).toEqual([6, 0]);
    expect(rowsOf(life.path, `SELECT key FROM edits WHERE key LIKE '%request%' OR key LIKE 'throwaway%'`)).toEqual([]);
  });

  test("stay in the store through a restart, and wake on time", async () => {
    const { life, start, troupe: first, runs, backend } = await waiting(name, places[place]);
    await first.close();
    const troupe = await start();
    await until(() => runs.length > 0);
    await flush();
    expect(runs).toEqual(["5"]);
    await life.clock.advance(6 * day);
    expect((await troupe.drain(name)).map(({ text }) => text)).toEqual([0, 1, 2, 3, 4, 5].map((n) => `${n} timeout`));
    expect([backend.calls.length, (await troupe.status(name)).cost.total]).toEqual([6, "0.6"]);
  });
});

test("suspended requests are counted and listed, and their key finds them", async () => {
  const { troupe, tokens } = await waiting("f", (n) => ({ idempotencyKey: `k${n}`, conversation: `c${n % 2}` }));
  expect((await troupe.status("f")).queued).toBe(6);
  expect(await troupe.status("f", { conversation: "c0" })).toMatchObject({ queued: 3, cost: { total: "0.3" } });
  expect(await troupe.tell("f", "0", { idempotencyKey: "k0", conversation: "c0" })).toBe(tokens[0]);
  const page = await troupe.requests("f", { limit: 4 });
  const rest = await troupe.requests("f", { after: page.next });
  expect([...page.items, ...rest.items].map(({ token, steps }) => [token, steps[1].status])).toEqual(
    tokens.toReversed().map((token) => [token, "waiting"]),
  );
  expect((await failure(troupe.forTenant("other").sendEvent("f", tokens[0], "e", "x"))).code).toBe("not_found");
});

test("a request's timeoutMs wakes it", async () => {
  const { life, troupe, tokens } = await waiting("f", () => ({ timeoutMs: 1000 }));
  await life.clock.advance(1000);
  expect((await failure(troupe.wait("f", tokens[0]))).code).toBe("timeout");
});

test("a conversation does not expire while it has suspended requests", async () => {
  const { life, troupe } = await waiting("f", places["named conversations"], { conversationTtlMs: 1000 });
  await troupe.status("f", { conversation: "c1" });
  await life.clock.advance(day - 1);
  expect((await troupe.status("f", { conversation: "c1" })).cost.total).toBe("0.1");
});

test("a caller who waits for a suspended request can give up, and hears of a close", async () => {
  const { life, troupe, tokens } = await waiting();
  const [brief, patient] = [{ timeoutMs: 5 }, {}].map((options) => failure(troupe.wait("f", tokens[0], options)));
  await life.clock.advance(5);
  await troupe.close();
  expect([(await brief).code, (await patient).code]).toEqual(["timeout", "stopped"]);
});

describe("suspended requests end with", () => {
  const codesOf = (troupe, tokens) =>
    Promise.all(tokens.map(async (token) => (await troupe.poll("f", token)).error?.code ?? "open"));

  test("a reset of their conversation", async () => {
    const { troupe, tokens } = await waiting("f", (n) => ({ conversation: `c${n % 2}` }));
    await troupe.reset("f", { conversation: "c0" });
    expect(await codesOf(troupe, tokens)).toEqual(Array(3).fill(["cancelled", "open"]).flat());
    expect((await troupe.history("f", { conversation: "c0" })).items).toEqual([]);
  });

  test.each(Object.keys(places))("a stop (%s)", async (place) => {
    const { troupe, tokens, runs, suspendedCount } = await waiting("f", places[place]);
    await troupe.stop("f");
    expect([await codesOf(troupe, tokens), runs, suspendedCount()]).toEqual([Array(6).fill("stopped"), [], 0]);
  });

  test.each(Object.keys(places))("a stop under a config that lacks their flow (%s)", async (place) => {
    const { life, start, troupe, tokens } = await waiting("f", places[place]);
    await troupe.close();
    const without = await start({});
    expect((await without.poll("f", tokens[0])).status).toBe("pending");
    await without.stop("f");
    expect(await codesOf(without, tokens)).toEqual(Array(6).fill("stopped"));
    const { items } = await readHistory(
      { store: life.path },
      "f",
      place === "named conversations" ? { conversation: "c0" } : {},
    );
    expect(items.every(({ steps }) => steps.length === 2)).toBe(true);
  });
});

test("thousands that are due at once all wake, a bounded number at a time", async () => {
  const life = lives();
  let [running, most] = [0, 0];
  const work = async () => {
    most = Math.max(most, ++running);
    for (let turns = 0; turns < 10; turns++) await flush();
    return running--;
  };
  const f = defineFlow({ run: (flow) => flow.sleep(day).then(() => flow.step("work", work)) });
  const troupe = await life.start({ f }, { config: { limits: { maxConversations: 100 } } });
  await Promise.all(Array.from({ length: 3000 }, () => troupe.tell("f", "go")));
  await until(() => rowsOf(life.path, "SELECT count(*) FROM suspensions")[0][0] === 2990);
  await life.clock.advance(day);
  expect((await troupe.drain("f")).filter(({ error }) => !error)).toHaveLength(3000);
  expect(most).toBeLessThanOrEqual(1010);
});

test("a close does not spend its grace on flows that only wait", async () => {
  const { start, troupe, tokens } = await waiting();
  await troupe.close({ graceMs: day });
  expect((await (await start()).poll("f", tokens[5])).status).toBe("pending");
});

test.each([1, 2, 12, 29])(
  "flows come and go while the store is slow, fails and takes leases away (seed %i)",
  async (seed) => {
    const dice = Array.from({ length: 211 }, (_, n) => (n * n * 31 + n * seed * 17 + seed) % 96);
    const callIds = new Set();
    const inner = defineFlow({
      async run({ step, sleep, waitForEvent }) {
        await step("s", ({ callId }) => void callIds.add(callId));
        await sleep(20);
        return [await waitForEvent("e"), await sleep(5), await step("s", ({ callId }) => void callIds.add(callId))];
      },
    });
    const outer = defineFlow({ agents: [{ ensemble: "inner" }], run: (flow) => flow.ask("inner", "go") });
    const config = { store: lives().path, ensembles: { inner, outer }, limits: { maxConversations: 1 } };
    const faults = [];
    const { troupe, store } = await troupeOnUnreliableStore(
      config,
      {},
      dice,
      (holds, fault) => holds || faults.push(fault),
    );
    // A call fails if its commit does or its lease is lost, and the caller then repeats it.
    const insist = async (call) => {
      for (let tries = 0; tries < 50; tries++) {
        const { value, error } = await call().then(
          (value) => ({ value }),
          (error) => ({ error }),
        );
        if (!error?.retryable) return error?.code ?? value;
      }
    };
    const replies = Array.from({ length: 24 }, async (_, n) => {
      const name = n % 2 ? "outer" : "inner";
      const options = { idempotencyKey: `k${n}`, ...[{}, { conversation: `c${n}` }, { ephemeral: true }][n % 3] };
      const token = await insist(() => troupe.tell(name, "go", options));
      await insist(() => troupe.sendEvent(name, token, "e", n));
      await until(async () => (await troupe.poll(name, token)).status !== "pending");
      const { reply, error } = await troupe.poll(name, token);
      // A lease that is lost during a replay counts as a crash, and four of those give a request up.
      return error?.code === "agent_crashed" ? n : (reply?.parsed[0] ?? error.message);
    });
    const got = await Promise.all(replies).finally(() => Object.assign(store, { isCalm: true }) && troupe.close());
    expect([got, faults]).toEqual([[...got.keys()], []]);
    expect(callIds.size).toBeGreaterThan(40);
    expect(callIds.size).toBeLessThanOrEqual(48);
  },
);
