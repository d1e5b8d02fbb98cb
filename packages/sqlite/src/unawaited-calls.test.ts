import { defineStrategy } from "troupe";
import { expect, test } from "vitest";
import { failure } from "../../core/test/stage.ts";
import { troupeOnUnreliableStore } from "../test/crashes/unreliable-store.ts";
import { lives, rowsOf } from "../test/lives.ts";
import { solo, stuckAt } from "../test/members.ts";

const echoing = { s: { agent: { backend: "echo" } } };
const spec = (name) => ({ name, agent: { backend: "echo" } });
const tellMany = (troupe, name) =>
  Promise.all(Array.from({ length: 50 }, (_, n) => troupe.tell(name, "hi", { conversation: `c${n}` })));

test("reads that were called before close are answered, and what they collected stays collected", async () => {
  const life = lives();
  const troupe = await life.start(echoing);
  const tokens = await tellMany(troupe, "s");
  await Promise.all(tokens.map((token) => troupe.wait("s", token)));
  const inboxes = tokens.map((_, n) => troupe.inbox("s", { conversation: `c${n}` }));
  const [collected, status] = await Promise.all([Promise.all(inboxes), troupe.status("s"), troupe.close()]);
  expect([collected.flat().map(({ token }) => token), status.conversations]).toEqual([tokens, 50]);
  expect(await (await life.start(echoing)).inbox("s")).toEqual([]);
});

test("ensembles that are stopped at once are all stored as stopped when the calls return", async () => {
  const life = lives();
  const troupe = await life.start({});
  for (const name of ["a", "b"]) await troupe.start(spec(name));
  await Promise.all([troupe.stop("a"), troupe.stop("b")]);
  expect(rowsOf(life.path, "SELECT origin FROM ensembles")).toEqual([["stopped"], ["stopped"]]);
});

test("stop and start keep their order behind calls that wait for the store", async () => {
  const troupe = await lives().start({});
  await troupe.start(spec("a"));
  const [tokens, , again] = await Promise.all([
    tellMany(troupe, "a"),
    troupe.stop("a"),
    failure(troupe.stop("a")),
    troupe.start(spec("a")),
  ]);
  expect([again.code, await troupe.list()]).toEqual(["not_found", ["a"]]);
  expect((await troupe.inbox("a")).map(({ token }) => token)).toEqual(tokens);
});

test("a raised maxQueued also admits that many calls while a conversation is being loaded", async () => {
  const troupe = await lives().start({ s: { ...echoing.s, limits: { maxQueued: 200_000 } } });
  const told = troupe.tell("s", "hi");
  const cancelled = await Promise.all(Array.from({ length: 100_001 }, () => troupe.cancel("s", "none")));
  expect([cancelled.includes(true), (await troupe.wait("s", await told)).text]).toEqual([false, "echo: hi"]);
}, 60_000);

test("a conversation that is named like the next token is not taken for an ephemeral one after a crash", async () => {
  const life = lives();
  const before = await life.start(solo(stuckAt("stuck")));
  const conversation = (await before.tell("s", "first")).replace(/1$/, "2");
  const token = await before.tell("s", "stuck", { conversation });
  await life.crash();
  const backend = stuckAt("nowhere");
  const after = await life.start(solo(backend));
  await after.wait("s", token);
  await after.ask("s", "next", { conversation });
  expect(backend.calls.at(-1).history[0]).toBe("stuck");
});

test("a result is collected once, although its ensemble stops between two calls of inbox", async () => {
  const troupe = await lives().start({});
  await troupe.start(spec("a"));
  const token = await troupe.tell("a", "hi");
  await troupe.wait("a", token);
  const [first, , second] = await Promise.all([troupe.inbox("a"), troupe.stop("a"), troupe.inbox("a")]);
  expect([...first, ...second].map((finished) => finished.token)).toEqual([token]);
});

test("an ephemeral conversation that cannot be created leaves no lease behind", async () => {
  const none = () => ({});
  const roles = { agent: "one" };
  const strategy = defineStrategy({ name: "full", roles, capacity: () => 0, onRequest: none, onResponse: none });
  const config = { store: lives().path, ensembles: { s: { ...echoing.s, strategy } } };
  const { troupe, store } = await troupeOnUnreliableStore(config, {}, [0], (holds) => expect(holds).toBe(true));
  const { code } = await failure(troupe.ask("s", "hi", { ephemeral: true }));
  expect([code, store.held.size]).toEqual(["strategy_failed", 0]);
  await troupe.close();
});
