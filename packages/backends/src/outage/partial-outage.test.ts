import { expect, test } from "vitest";
import { outageStage } from "../../test/outage.ts";
import { fail } from "../../test/provider/server.ts";
import { sse } from "../../test/provider/streams.ts";

const slowDown = fail(429, undefined, { "retry-after": "1800" });
const statusOf = async (troupe, name, token) => (await troupe.poll(name, token)).status;

test.each([
  ["chat", 500],
  ["responses", 502],
  ["anthropic", 504],
])("no tell is lost while %s answers some calls with %i", async (dialect, status) => {
  const { flaky, start, pass } = outageStage();
  const server = await flaky();
  const troupe = await start({ a: { strategy: "pool", size: 8, agent: server.member({}, dialect) } });
  // Half of the items fail at first, some of them five times in a row.
  const failuresLeft = Array.from({ length: 48 }, (_, at) => [0, 1, 0, 2, 0, 5][at % 6]);
  server.fault = (response, request) => {
    const item = Number([...request.text.matchAll(/Item (\d+)/g)].at(-1)[1]);
    return failuresLeft[item]-- > 0 && fail(status)(response, request);
  };
  const tokens = await Promise.all(failuresLeft.map((_, at) => troupe.tell("a", `Item ${at}`, { ephemeral: true })));
  await pass(240_000, 1000);
  const statuses = await Promise.all(tokens.map((token) => statusOf(troupe, "a", token)));
  expect(statuses.filter((status) => status !== "completed")).toEqual([]);
});

test("one model's long retry-after does not hold back another that fails once", async () => {
  const { flaky, start, pass } = outageStage();
  const server = await flaky();
  const troupe = await start({
    big: { agent: server.member({ model: "big" }) },
    small: { agent: server.member({ model: "small" }) },
  });
  const callsTo = (model) => server.requests.filter(({ body }) => body.model === model).length;
  server.fault = (response, request) =>
    request.body.model === "big"
      ? slowDown(response, request)
      : callsTo("small") % 2 === 1 && fail(500)(response, request);
  await troupe.tell("big", "Hi");
  await pass(1000);
  for (let round = 0; round < 2; round++) {
    const token = await troupe.tell("small", "Hi");
    await pass(2000);
    expect(await statusOf(troupe, "small", token)).toBe("completed");
  }
  expect([callsTo("big"), (await troupe.status("small")).outages]).toEqual([1, undefined]);
  expect((await troupe.status("big")).outages).toMatchObject([{ status: 429, waiting: 1 }]);
});

test("a turn whose fallback fails in mid-turn goes on when its own provider is back", async () => {
  const { flaky, start, pass } = outageStage();
  const [primary, backup] = [await flaky("Primary."), await flaky("Backup.")];
  let payments = 0;
  const run = () => {
    backup.fault = slowDown;
    return `Payment ${++payments}`;
  };
  const troupe = await start({
    a: { agent: primary.member({ tools: [{ name: "pay", run }], fallback: backup.member() }) },
  });
  primary.fault = fail(503);
  backup.fault = (response, { events }) => void response.end(sse(events({ calls: [{ name: "pay" }] })));
  const token = await troupe.tell("a", "Pay");
  await pass(5000);
  primary.fault = undefined;
  await pass(5000);
  expect([(await troupe.poll("a", token)).reply?.text, payments]).toEqual(["Primary.", 1]);
});

test("members share a breaker only if they have the same key function", async () => {
  const { flaky, start, pass } = outageStage();
  const server = await flaky();
  const limited = async () => "key-of-the-limited-account";
  const troupe = await start({
    first: { agent: server.member({ apiKey: limited }) },
    same: { agent: server.member({ apiKey: limited }) },
    other: { agent: server.member({ apiKey: async () => "key-of-another-account" }) },
  });
  server.fault = (response, request) =>
    request.headers.authorization.includes("limited") && slowDown(response, request);
  await troupe.tell("first", "Hi");
  await expect.poll(async () => (await troupe.status("first")).outages).toHaveLength(1);
  await troupe.tell("same", "Hi");
  const token = await troupe.tell("other", "Hi");
  await pass(1000);
  expect([await statusOf(troupe, "other", token), server.failedCalls]).toEqual(["completed", 1]);
});
