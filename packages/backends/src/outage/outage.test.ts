import { describe, expect, test, vi } from "vitest";
import { lives } from "../../../sqlite/test/lives.ts";
import { hang, outageStage } from "../../test/outage.ts";
import { fail, provider } from "../../test/provider/server.ts";
import { sse } from "../../test/provider/streams.ts";

const pool = (agent, size = 8) => ({ strategy: "pool", size, agent });
const tellMany = (troupe, name, count, options = undefined) =>
  Promise.all(Array.from({ length: count }, (_, at) => troupe.tell(name, `Item ${at}`, options)));
const statuses = async (troupe, name, tokens) => {
  const polled = await Promise.all(tokens.map((token) => troupe.poll(name, token)));
  return [...new Set(polled.map(({ status }) => status))];
};
const outcomeOf = (asked) => {
  const seen = {};
  asked.then(
    (reply) => Object.assign(seen, { reply }),
    (error) => Object.assign(seen, { error }),
  );
  return seen;
};
const slowDown = (seconds) => fail(429, undefined, { "retry-after": String(seconds) });

describe.each([
  ["one conversation", undefined],
  ["ephemeral conversations", { ephemeral: true }],
])("500 tells in %s", (_, options) => {
  test.each([
    ["a 503 for 20 s", fail(503), {}, 20_000, 18],
    ["a 429 that asks for 90 s", slowDown(90), {}, 89_000, 8],
    ["a hang of 20 s, with turns of 2 s", hang, { turnTimeoutMs: 2000 }, 20_000, 18],
  ])("outlast %s", async (_, fault, member, lastsMs, mostCalls) => {
    const { flaky, start, pass, warnings, clock } = outageStage();
    const server = await flaky();
    const troupe = await start({ a: pool(server.member(member)) });
    server.fault = fault;
    const tokens = await tellMany(troupe, "a", 500, options);
    await pass(lastsMs);
    expect(await statuses(troupe, "a", tokens)).toEqual(["pending"]);
    expect(server.failedCalls).toBeLessThanOrEqual(mostCalls);
    expect(warnings).toEqual([expect.stringContaining("maxOutageWaitMs")]);

    server.fault = undefined;
    await pass(12_000);
    const replies = await Promise.all(tokens.map((token) => troupe.wait("a", token)));
    expect(replies.filter(({ text }) => text === "Done.")).toHaveLength(500);
    expect(server.requests).toHaveLength(500 + server.failedCalls);
    expect([(await troupe.status("a")).outages, clock.pending]).toEqual([undefined, 0]);
  });
});

test("after an outage, the tenants' tells go on in turn", async () => {
  const { flaky, start, pass } = outageStage();
  const server = await flaky();
  const troupe = await start({ a: pool(server.member(), 1) });
  server.fault = fail(503);
  const tokens = await tellMany(troupe.forTenant("ann"), "a", 30, { ephemeral: true });
  tokens.push(await troupe.forTenant("bob").tell("a", "From Bob", { ephemeral: true }));
  await pass(20_000);
  server.fault = undefined;
  await pass(12_000);
  await Promise.all(tokens.map((token) => troupe.wait("a", token)));
  const firstFour = server.requests.slice(server.failedCalls, server.failedCalls + 4);
  expect(firstFour.map(({ text }) => text).join()).toContain("From Bob");
});

test("a lone tell waits too, whatever its turnTimeoutMs, and runs no tool twice", async () => {
  const { flaky, start, pass } = outageStage();
  const server = await flaky();
  const run = vi.fn(() => {
    server.fault = fail(500);
    return "paid";
  });
  server.fault = (response, { events }) => void response.end(sse(events({ calls: [{ name: "pay" }] })));
  const troupe = await start({ a: { agent: server.member({ turnTimeoutMs: 300, tools: [{ name: "pay", run }] }) } });
  const token = await troupe.tell("a", "Pay");
  await pass(20_000);
  expect((await troupe.status("a")).outages).toEqual([
    {
      provider: `${server.url}/v1`,
      code: "provider_error",
      status: 500,
      since: 0,
      retryAt: expect.any(Number),
      waiting: 1,
    },
  ]);
  server.fault = undefined;
  await pass(12_000);
  expect([(await troupe.wait("a", token)).text, run.mock.calls.length]).toEqual(["Done.", 1]);
});

test("ensembles share their provider's breaker, and other providers go on", async () => {
  const { flaky, start, pass } = outageStage();
  const [lab, other] = [await flaky(), await flaky()];
  const agent = { model: "lab:m", fetch: lab.fetch };
  const providers = { lab: { baseUrl: `${lab.url}/v1` } };
  const ensembles = {
    a: pool(agent),
    b: pool(agent),
    outer: { agent: { ensemble: "b" } },
    c: { agent: other.member() },
  };
  const troupe = await start(ensembles, { providers });
  lab.fault = slowDown(90);
  await troupe.tell("a", "First");
  await pass(1000);
  await tellMany(troupe, "b", 20);
  await pass(1000);
  expect(lab.failedCalls).toBe(1);
  expect((await troupe.status("outer")).outages).toMatchObject([{ provider: "lab", retryAt: 90_000, waiting: 9 }]);
  expect([(await troupe.ask("c", "Hi")).text, (await troupe.status("c")).outages]).toEqual(["Done.", undefined]);
});

test("one model's outage neither holds back the provider's other models nor is ended by them", async () => {
  const { flaky, start, pass } = outageStage();
  const server = await flaky();
  const troupe = await start({
    big: pool(server.member({ model: "big" })),
    small: pool(server.member({ model: "small" })),
  });
  server.fault = (response, request) => request.body.model === "big" && fail(500)(response, request);
  const big = await tellMany(troupe, "big", 20);
  for (let round = 0; round < 10; round++) {
    const small = await tellMany(troupe, "small", 10);
    await pass(1000);
    expect(await statuses(troupe, "small", small)).toEqual(["completed"]);
  }
  expect([await statuses(troupe, "big", big), server.failedCalls < 18]).toEqual([["pending"], true]);
});

test("a request that always draws a 500 fails after its retries while the others succeed", async () => {
  const { flaky, start, pass } = outageStage();
  const server = await flaky();
  const troupe = await start({ a: pool(server.member()) });
  server.fault = (response, request) => request.text.includes("Poison") && fail(500)(response, request);
  const token = await troupe.tell("a", "Poison");
  for (let round = 0; round < 12; round++) {
    await pass(250);
    expect((await troupe.wait("a", await troupe.tell("a", "Fine"))).text).toBe("Done.");
  }
  await expect(troupe.wait("a", token)).rejects.toMatchObject({ code: "provider_error", status: 500 });
  expect(server.failedCalls).toBe(3);
});

test("calls in the provider's own queue are not sent once the breaker has opened", async () => {
  const { flaky, start, pass } = outageStage();
  const lab = await flaky();
  const providers = { lab: { baseUrl: `${lab.url}/v1`, concurrency: 2 } };
  const troupe = await start({ a: { agent: { model: "lab:m", fetch: lab.fetch } } }, { providers });
  lab.fault = slowDown(90);
  const tokens = await tellMany(troupe, "a", 100, { ephemeral: true });
  await expect.poll(async () => (await troupe.status("a")).outages?.[0].waiting).toBe(100);
  expect(lab.failedCalls).toBeLessThanOrEqual(4);
  lab.fault = undefined;
  await pass(91_000, 1000);
  expect(await Promise.all(tokens.map((token) => troupe.wait("a", token)))).toHaveLength(100);
});

describe("what does not wait", () => {
  test.each([
    ["an ask", {}, (troupe) => troupe.ask("a", "Hi"), 3],
    [
      "a tell with maxRetries: 0",
      { maxRetries: 0 },
      async (troupe) => troupe.wait("a", await troupe.tell("a", "Hi")),
      1,
    ],
    [
      "a tell with maxOutageWaitMs: 0",
      { maxOutageWaitMs: 0 },
      async (troupe) => troupe.wait("a", await troupe.tell("a", "Hi")),
      3,
    ],
    [
      "a tell that says so",
      {},
      async (troupe) => troupe.wait("a", await troupe.tell("a", "Hi", { waitForProvider: false })),
      3,
    ],
  ])("%s", async (_, member, request, calls) => {
    const { flaky, start, pass } = outageStage();
    const server = await flaky();
    const troupe = await start({ a: { agent: server.member(member) } });
    server.fault = fail(503);
    const seen = outcomeOf(request(troupe));
    await pass(2000);
    expect([seen.error?.status, server.failedCalls]).toEqual([503, calls]);
  });

  test("an error that is about the request or the account", async () => {
    const { flaky, start } = outageStage();
    const server = await flaky();
    const troupe = await start({ a: { agent: server.member() } });
    for (const status of [400, 401, 402, 404]) {
      server.fault = fail(status);
      await expect(troupe.wait("a", await troupe.tell("a", "Hi"))).rejects.toMatchObject({ status });
    }
  });

  test.each([
    ["a solo", (agent) => ({ a: { agent } })],
    ["a pool", (agent) => ({ a: pool(agent, 2) })],
    ["a pipeline", (agent) => ({ a: { strategy: "pipeline", stages: [{ backend: "echo" }, agent] } })],
    ["a consensus", (agent) => ({ a: { strategy: "consensus", agents: [agent, agent] } })],
    ["a nested ensemble", (agent) => ({ a: { agent: { ensemble: "b" } }, b: { agent } })],
  ])("an ask that is queued behind the waiting tells of %s", async (_, ensemblesOf) => {
    const { flaky, start, pass } = outageStage();
    const server = await flaky("ANSWER: 1");
    const troupe = await start(ensemblesOf(server.member()));
    server.fault = fail(503, { error: { message: "Could not process the first caller's secret." } });
    const tokens = await tellMany(troupe, "a", 10);
    const early = outcomeOf(troupe.ask("a", "Early"));
    await pass(5000);
    const late = outcomeOf(troupe.ask("a", "Late"));
    const elsewhere = outcomeOf(troupe.ask("a", "Elsewhere", { ephemeral: true }));
    await pass(2000);
    for (const { error } of [early, late, elsewhere])
      expect(error).toMatchObject({ code: "provider_error", status: 503, retryable: true });
    expect(late.error.message).not.toContain("secret");
    server.fault = undefined;
    await pass(10_000);
    expect(await statuses(troupe, "a", tokens)).toEqual(["completed"]);
  });
});

test("an ask behind a tell outlasts a hiccup, and one that says so outlasts an outage", async () => {
  const { flaky, start, pass } = outageStage();
  const server = await flaky();
  const troupe = await start({ a: { agent: server.member() } });
  server.fault = slowDown(5);
  await troupe.tell("a", "First");
  const behind = outcomeOf(troupe.ask("a", "Second"));
  await pass(4000);
  server.fault = undefined;
  await pass(2000);
  expect(behind.reply?.text).toBe("Done.");

  server.fault = fail(503);
  const patient = outcomeOf(troupe.ask("a", "Third", { waitForProvider: true }));
  await pass(20_000);
  server.fault = undefined;
  await pass(12_000);
  expect(patient.reply?.text).toBe("Done.");
});

test.each([
  ["a 503", fail(503)],
  ["a short retry-after", slowDown(40)],
  ["a long retry-after", slowDown(9000)],
])("maxOutageWaitMs bounds the wait through %s", async (_, fault) => {
  const { flaky, start, pass, clock } = outageStage();
  const server = await flaky();
  const troupe = await start({ a: { agent: server.member({ maxOutageWaitMs: 10_000 }) } });
  server.fault = fault;
  const token = await troupe.tell("a", "Hi");
  await pass(9750);
  expect((await troupe.poll("a", token)).status).toBe("pending");
  await pass(250);
  const message = expect.stringMatching(/It failed.*waited 10 s.*maxOutageWaitMs/);
  expect([(await troupe.poll("a", token)).error, clock.pending]).toMatchObject([{ retryable: true, message }, 0]);
});

test("waiting tells can be cancelled, count towards maxQueued, and leave no timer", async () => {
  const { flaky, start, pass, clock } = outageStage();
  const server = await flaky();
  const troupe = await start({ a: { ...pool(server.member(), 2), limits: { maxQueued: 10 } } });
  server.fault = slowDown(90);
  const tokens = await tellMany(troupe, "a", 10, { ephemeral: true });
  await pass(1000);
  await expect(troupe.tell("a", "More", { ephemeral: true })).rejects.toMatchObject({ code: "overloaded" });
  for (const token of tokens) await troupe.cancel("a", token);
  await pass(1000);
  expect([clock.pending, (await troupe.status("a")).outages[0].waiting]).toEqual([0, 0]);
  await clock.advance(200_000);
  expect((await troupe.status("a")).outages).toBeUndefined();
});

test("the turn's time stands still during a retry-after and in the provider's queue", async () => {
  const { flaky, start, pass } = outageStage();
  const lab = await flaky();
  const providers = { lab: { baseUrl: `${lab.url}/v1`, concurrency: 1 } };
  const agent = { model: "lab:m", fetch: lab.fetch, turnTimeoutMs: 30_000 };
  const troupe = await start({ a: { agent }, slow: { agent: { ...agent, turnTimeoutMs: 50_000 } } }, { providers });
  lab.fault = slowDown(40);
  const limited = outcomeOf(troupe.ask("a", "Hi"));
  await expect.poll(() => lab.failedCalls).toBe(1);
  await pass(39_000, 1000);
  lab.fault = undefined;
  await pass(2000);
  expect([limited.reply?.text, lab.failedCalls]).toEqual(["Done.", 1]);

  lab.fault = hang;
  const ahead = outcomeOf(troupe.ask("slow", "Hi"));
  await expect.poll(() => lab.failedCalls).toBe(2);
  lab.fault = undefined;
  const queued = outcomeOf(troupe.ask("a", "Hi"));
  await pass(51_000, 1000);
  expect([ahead.error?.code, queued.reply?.text]).toEqual(["timeout", "Done."]);
});

describe("a member with a fallback", () => {
  async function withFallback(options = {}) {
    const stage = outageStage();
    const [primary, backup] = [await stage.flaky("Primary."), await stage.flaky("Backup.")];
    const troupe = await stage.start({ a: pool(primary.member({ fallback: backup.member(), ...options })) });
    const ask = async (withinMs = 0) => {
      const seen = outcomeOf(troupe.ask("a", "Hi"));
      await stage.pass(withinMs);
      return seen.reply?.text ?? seen.error;
    };
    return { ...stage, primary, backup, troupe, ask };
  }

  test("goes straight to it once the breaker is open, and returns when a probe succeeds", async () => {
    const { primary, ask, pass, troupe } = await withFallback();
    primary.fault = fail(503);
    expect([await ask(1750), await ask(), primary.failedCalls]).toEqual(["Backup.", "Backup.", 4]);
    for (let more = 0; more < 20; more++) expect(await ask()).toBe("Backup.");
    expect([primary.failedCalls, (await troupe.status("a")).outages]).toMatchObject([4, [{ status: 503, waiting: 0 }]]);
    primary.fault = undefined;
    await pass(2000);
    expect([await ask(), await ask(), (await troupe.status("a")).outages]).toEqual(["Primary.", "Primary.", undefined]);
  });

  test("does not sit out a retry-after", async () => {
    const { primary, ask, pass } = await withFallback();
    primary.fault = slowDown(40);
    expect(await ask()).toBe("Backup.");
    await pass(39_000, 1000);
    expect([await ask(), primary.failedCalls]).toEqual(["Backup.", 1]);
  });

  test.each([2000, 600_000])(
    "reaches it when the provider never answers, in a turn of %i ms",
    async (turnTimeoutMs) => {
      const { primary, troupe, pass, ask } = await withFallback({ turnTimeoutMs });
      primary.fault = hang;
      const first = outcomeOf(troupe.ask("a", "Hi"));
      await pass(turnTimeoutMs / 2, turnTimeoutMs / 8);
      expect([first.reply?.text, await ask(), primary.failedCalls]).toEqual(["Backup.", "Backup.", 1]);
    },
  );

  test.each(["primary", "backup"])("lets its tells wait while both are down, until the %s is back", async (back) => {
    const stage = await withFallback({ turnTimeoutMs: 5000 });
    const { primary, backup, troupe, pass, ask } = stage;
    [primary.fault, backup.fault] = [fail(503), fail(502)];
    const tokens = await tellMany(troupe, "a", 100);
    await pass(20_000);
    expect(primary.failedCalls + backup.failedCalls).toBeLessThanOrEqual(40);
    expect(await ask()).toMatchObject({ retryable: true });
    stage[back].fault = undefined;
    await pass(12_000);
    expect(await statuses(troupe, "a", tokens)).toEqual(["completed"]);
  });

  test("waits for its own provider when the fallback has no credit, but no longer than it says", async () => {
    const { primary, backup, troupe, pass } = await withFallback({ maxOutageWaitMs: 30_000 });
    [primary.fault, backup.fault] = [fail(503), fail(402)];
    const first = await troupe.tell("a", "Hi");
    await pass(20_000);
    const second = await troupe.tell("a", "Hi");
    await pass(12_000);
    expect((await troupe.poll("a", first)).error.message).toMatch(/Fallback 1.*waited 30 s/);
    primary.fault = undefined;
    await pass(18_000);
    expect((await troupe.poll("a", second)).reply.text).toBe("Primary.");
  });
});

test.each([
  ["alone", () => ({})],
  ["with a fallback", (server) => ({ fallback: server.member("responses", { apiKey: "another-key" }) })],
])("a tell that was waiting %s goes on after a crash, and repeats no tool", async (_, more) => {
  const life = lives();
  let isDown = true;
  const server = await provider({ calls: [{ name: "pay" }] }, (response, request) =>
    isDown ? fail(503, undefined, { "retry-after-ms": "1" })(response, request) : "Done.",
  );
  const run = vi.fn(() => "paid");
  const ensembles = { a: { agent: server.member("chat", { tools: [{ name: "pay", run }], ...more(server) }) } };
  const first = await life.start(ensembles, { env: {}, clock: undefined });
  const token = await first.tell("a", "Pay");
  await expect.poll(async () => (await first.status("a")).outages?.[0].waiting).toBe(1);
  await life.crash();
  const second = await life.start(ensembles, { env: {}, clock: undefined });
  await expect.poll(async () => (await second.status("a")).outages?.[0].waiting).toBe(1);
  isDown = false;
  expect([(await second.wait("a", token)).text, run.mock.calls.length]).toEqual(["Done.", 1]);
});
