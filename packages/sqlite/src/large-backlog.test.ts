import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure } from "../../core/test/stage.ts";
import { lives, rowsOf } from "../test/lives.ts";

const config = { limits: { maxMemoryBytes: 2_000_000 } };
const large = (id) => `${id} `.padEnd(50_000, "x");
const idsOf = ({ calls }) => calls.map(({ text }) => text.split(" ")[0]);
const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));
const serial = (backend) => ({ s: { agent: { backend }, limits: { maxRunning: 1 } } });
const deferredCount = ({ path }) => rowsOf(path, "SELECT count(*) FROM suspensions")[0][0];

/** A process with much memory accepts 60 tells of 50 KB, and dies. */
async function leaveBacklog(optionsFor = () => ({}), ensembles = serial) {
  const life = lives();
  const troupe = await life.start(ensembles(scriptedBackend()));
  const tokens = await Promise.all(numbers(60).map((id) => troupe.tell("s", large(id), optionsFor(id))));
  await life.crash();
  return { life, troupe, tokens };
}

test.each([
  ["one conversation", () => ({}), serial],
  ["a conversation each", (id) => ({ conversation: id }), serial],
  ["throwaway conversations", () => ({ ephemeral: true }), serial],
  [
    "a pipeline",
    () => ({}),
    (backend) => ({ s: { strategy: "pipeline", stages: [{ backend }, { backend: "echo" }] } }),
  ],
])("a backlog that does not fit memory is loaded in parts, in order: %s", async (_, optionsFor, ensembles) => {
  const { life, tokens } = await leaveBacklog(optionsFor, ensembles);
  const stuck = scriptedBackend();
  const second = await life.start({ ...ensembles(stuck), echo: { agent: { backend: "echo" } } }, { config });
  await stuck.next();
  expect((await second.ask("echo", large("new"))).text).toContain("new");
  const { queued, running } = await second.status("s");
  expect(queued + running).toBe(60);
  await second.close();
  expect(deferredCount(life)).toBeGreaterThan(45);

  const backend = scriptedBackend(() => "done");
  const third = await life.start(ensembles(backend), { config });
  for (const token of tokens) expect((await third.wait("s", token)).text).toContain("done");
  expect(idsOf(backend)).toEqual(numbers(60));
});

test("a request that is new, or that a call has loaded, does not overtake those in the store", async () => {
  const { life, tokens } = await leaveBacklog();
  let isHeld = true;
  const backend = scriptedBackend(() => (isHeld ? undefined : "done"));
  const troupe = await life.start(serial(backend), { config });
  const first = await backend.next();
  const late = await troupe.tell("s", "60");
  expect((await troupe.request("s", tokens[40])).prompt).toBe(large(40));
  expect(await troupe.cancel("s", tokens[30])).toBe(true);
  await troupe.request("s", tokens[50]);
  await troupe.cancel("s", tokens[50]);
  isHeld = false;
  first.respond("done");
  await troupe.wait("s", late);
  expect(idsOf(backend)).toEqual(numbers(61).filter((id) => id !== "30" && id !== "50"));
});

test("a reset fails the requests in the store too, and runs none of them", async () => {
  const { life, tokens } = await leaveBacklog();
  const backend = scriptedBackend(({ text }) => (text === "again" ? "done" : undefined));
  const troupe = await life.start(serial(backend), { config });
  await backend.next();
  await troupe.tell("s", "late");
  await troupe.reset("s");
  expect((await failure(troupe.wait("s", tokens[59]))).code).toBe("cancelled");
  expect((await troupe.ask("s", "again")).text).toBe("done");
  expect(idsOf(backend)).toEqual(["0", "again"]);
});

test.each([
  ["fits memory", undefined],
  ["does not", config],
])("after a restart the tenants take turns, if the backlog %s", async (_, config) => {
  const life = lives();
  const first = await life.start(serial(scriptedBackend()));
  await Promise.all(numbers(60).map((id) => first.forTenant("ann").tell("s", large(id), { ephemeral: true })));
  const token = await first.forTenant("bob").tell("s", "bob");
  await life.crash();
  const backend = scriptedBackend(() => "done");
  const troupe = await life.start(serial(backend), { config });
  await troupe.wait("s", token);
  expect(idsOf(backend).indexOf("bob")).toBeLessThan(4);
});

test("a backlog that the same limit has accepted is loaded whole", async () => {
  const life = lives();
  const first = await life.start(serial(scriptedBackend()), { config });
  await failure(Promise.all(numbers(60).map((id) => first.tell("s", large(id)))));
  await life.crash();
  const troupe = await life.start(serial(scriptedBackend()), { config });
  await flush();
  expect((await troupe.status("s")).queued).toBeGreaterThan(8);
  await troupe.close();
  expect(deferredCount(life)).toBe(0);
});

test("timers that are due together wake only as many requests as fit", async () => {
  const life = lives();
  const backend = scriptedBackend();
  const troupe = await life.start({ s: { agent: { backend } } }, { config });
  for (const id of numbers(60)) await troupe.tell("s", large(id), { ephemeral: true, delayMs: 1000 });
  await life.clock.advance(5000);
  await troupe.status("s");
  expect(backend.calls.length).toSatisfy((count) => count > 5 && count < 25);
  for (let answered = 0; answered < 60; answered++) (await backend.next()).respond("done");
});
