import { openStore } from "@troupe/sqlite";
import { defineBackend, defineFlow } from "troupe";
import { flush, manualClock } from "troupe/testing";
import { expect, onTestFinished, test, vi } from "vitest";
import { provider } from "../../backends/test/provider/server.ts";
import { usd } from "../../core/test/stage.ts";
import { troupeOn } from "../test/crashes/troupe-on.ts";
import { lives, wreckOf } from "../test/lives.ts";
import { answering, stuckAt, until } from "../test/members.ts";

const waitsAre = (troupe, token, count) =>
  until(
    async () => (await troupe.request("f", token)).steps?.filter(({ status }) => status === "waiting").length === count,
  );

/** A member that pays for one recorded step, and then answers only if `answers`. */
const paysOnce = (answers, paid = () => {}) =>
  defineBackend({
    name: "paying",
    abortGraceMs: 0,
    async run({ record, emit }) {
      await record("call", async () => "answer");
      emit({ type: "usage", usage: { inputTokens: 7 }, cost: usd("0.7") });
      paid();
      if (!answers) await new Promise(() => {});
      emit({ type: "result", text: "in time" });
    },
  });

test.each([
  ["has lost a race while the process was down", 5000, "too late"],
  ["goes on after the crash", 0, "in time"],
])("an interrupted ask that %s is counted once", async (_, downtimeMs, text) => {
  const life = lives();
  const ensemblesWith = (backend) => ({
    f: defineFlow({
      agents: [{ name: "a", ensemble: "inner" }],
      run: ({ ask, sleep }) => Promise.race([ask("a", "go"), sleep(1000).then(() => "too late")]),
    }),
    inner: { agent: { backend } },
  });
  const paid = vi.fn();
  const token = await (await life.start(ensemblesWith(paysOnce(false, paid)))).tell("f", "go");
  await until(() => paid.mock.calls.length === 1);
  await life.crash();
  await life.clock.advance(downtimeMs);
  const troupe = await life.start(ensemblesWith(paysOnce(true)));
  const spent = { usage: { inputTokens: 7 }, cost: { total: "0.7" } };
  expect(await troupe.wait("f", token)).toMatchObject({ text, ...spent, turns: [spent] });
  expect(await troupe.status("f")).toMatchObject(spent);
});

const inner = defineFlow({
  async run({ step, waitForEvent }) {
    await step("prepare", () => 1);
    await waitForEvent("go");
    return "inner";
  },
});
const around = (run) => ({ f: defineFlow({ agents: [{ name: "a", ensemble: "inner" }], run }), inner });

test("a request that ends before its nested flow is resumed keeps that flow's steps", async () => {
  const life = lives();
  const ensembles = around(({ ask, sleep }) => Promise.race([ask("a", "go"), sleep(1000).then(() => "too late")]));
  const first = await life.start(ensembles);
  const token = await first.tell("f", "go");
  await waitsAre(first, token, 2);
  await life.crash();
  await life.clock.advance(5000);
  const troupe = await life.start(ensembles);
  await troupe.wait("f", token);
  const { steps } = await troupe.request("f", token);
  expect(steps.filter(({ flow }) => flow === "a")).toMatchObject([
    { name: "prepare", status: "completed" },
    { name: "go", status: "cancelled" },
  ]);
  expect(steps).toEqual(
    (await first.request("f", token)).steps.map((step) => ({ ...step, endedAt: expect.any(Number) })),
  );
});

test("after a restart, an event still goes to the flow whose wait began last", async () => {
  const life = lives();
  const ensembles = around(({ ask, sleep, waitForEvent }) => {
    const own = sleep(10).then(() => waitForEvent("go"));
    return Promise.race([ask("a", "go"), own.then(() => "outer")]);
  });
  const first = await life.start(ensembles);
  const token = await first.tell("f", "go");
  await waitsAre(first, token, 2);
  await life.clock.advance(10);
  await life.crash();
  const troupe = await life.start(ensembles);
  await troupe.sendEvent("f", token, "go");
  expect((await troupe.wait("f", token)).text).toBe("outer");
});

test("inbox reads none of the requests that sleep in the store", async () => {
  const store = openStore(lives().path);
  const f = defineFlow({ run: async ({ text, sleep }) => (text === "now" ? text : sleep(1000)) });
  const troupe = await troupeOn(store, { ensembles: { f }, limits: { maxConversations: 1 } }, { clock: manualClock() });
  onTestFinished(() => troupe.close());
  for (let count = 0; count < 20; count++) await troupe.tell("f", "later");
  const token = await troupe.tell("f", "now");
  await troupe.wait("f", token);
  await flush();
  const read = vi.spyOn(store, "request");
  expect(await troupe.inbox("f")).toMatchObject([{ token }]);
  expect(read.mock.calls.length).toBeLessThan(3);
});

test("after two crashes, the calls of one flow still start together", async () => {
  const life = lives();
  const started = [];
  const ensemblesWith = (backend, work) => ({
    f: defineFlow({
      agents: [{ name: "a", backend }],
      run: ({ ask, step }) => Promise.race([step("slow", work), ask("a", "go")]),
    }),
  });
  const hangs = () => new Promise(() => started.push("step"));
  const token = await (await life.start(ensemblesWith(stuckAt("a"), hangs))).tell("f", "go");
  for (let startCount = 1; startCount <= 3; startCount++) {
    await until(() => started.length === startCount);
    await life.crash();
    if (startCount < 3) await life.start(ensemblesWith(stuckAt("a"), hangs));
  }
  const troupe = await life.start(ensemblesWith(answering(), hangs));
  // The clock stands still, so an ask that waited for the step's time in the quarantine would never start.
  for (let turn = 0; turn < 20; turn++) await flush();
  expect(await troupe.poll("f", token)).toMatchObject({ reply: { text: "a(go)", cost: { total: "0.1" } } });
});

const racing = (agent) => ({
  f: defineFlow({
    agents: [{ name: "a", ...agent }],
    run: ({ ask, sleep }) => Promise.race([ask("a", "go"), sleep(1000).then(() => "too late")]),
  }),
});

test.each([
  ["is cancelled", false],
  ["is killed again", true],
])("a turn that %s before it has replayed its recorded step keeps that step's cost", async (_, crashesAgain) => {
  const life = lives();
  const [paid, connecting] = [vi.fn(), vi.fn(() => new Promise(() => {}))];
  const token = await (await life.start(racing({ backend: paysOnce(false, paid) }))).tell("f", "go");
  await until(() => paid.mock.calls.length === 1);
  await life.crash();
  const backend = defineBackend({ name: "paying", abortGraceMs: 0, run: connecting });
  let troupe = await life.start(racing({ backend }));
  await until(() => connecting.mock.calls.length === 1);
  if (crashesAgain) {
    // An event makes the request be saved while its turn has reported nothing.
    await troupe.sendEvent("f", token, "unrelated");
    await life.crash();
  }
  await life.clock.advance(5000);
  if (crashesAgain) troupe = await life.start(racing({ backend }));
  const spent = { usage: { inputTokens: 7 }, cost: { total: "0.7" } };
  expect(await troupe.wait("f", token)).toMatchObject({ text: "too late", ...spent, turns: [spent] });
  expect(await troupe.status("f")).toMatchObject(spent);
});

test("the commit that records a model call holds its cost too", async () => {
  const life = lives();
  const ensembles = racing((await provider("The recorded answer.")).member("chat"));
  const store = openStore(life.path);
  const commit = store.commit.bind(store);
  const paths = { live: life.path, killed: undefined };
  store.commit = async (commits) => {
    const fenced = await commit(commits);
    if (JSON.stringify(commits).includes("The recorded answer."))
      paths.killed ??= wreckOf(paths.live, `${paths.live}.killed`);
    return fenced;
  };
  const first = await troupeOn(store, { ensembles }, { clock: life.clock });
  const token = await first.tell("f", "go");
  const { usage, cost } = await first.wait("f", token);
  await first.close();
  expect(usage.inputTokens).toBeGreaterThan(0);

  life.path = paths.killed;
  await life.clock.advance(5000);
  expect(await (await life.start(ensembles)).wait("f", token)).toMatchObject({ text: "too late", usage, cost });
});
