import { AsyncLocalStorage } from "node:async_hooks";
import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { lives } from "../test/lives.ts";
import { reached, solo, stuckAt } from "../test/members.ts";

const user = new AsyncLocalStorage<string>();
const signing = () => scriptedBackend(() => ({ text: String(user.getStore()) }));

test("a turn runs in its caller's context after a shared commit and a load", async () => {
  const troupe = await lives().start({ s: { agent: { backend: signing() }, limits: { maxConversations: 1 } } });
  const users = ["ann", "bob", "cy", "di"];
  for (let round = 0; round < 2; round++) {
    const ask = (name, index) => user.run(name, () => troupe.ask("s", "Who?", { conversation: `c${index % 2}` }));
    expect((await Promise.all(users.map(ask))).map(({ text }) => text)).toEqual(users);
  }
});

test.each(["createTroupe", "start"])("work that %s recovers runs in no context", async (how) => {
  const life = lives();
  const start = async (ensembles) => {
    const troupe = await life.start(how === "start" ? {} : ensembles);
    if (how === "start") await troupe.start({ name: "s", ...ensembles.s });
    return troupe;
  };
  const stuck = stuckAt("Who?");
  const first = await start(solo(stuck, { behavior: { onEvent() {} } }));
  const token = await user.run("ann", () => first.tell("s", "Who?", { conversation: "c" }));
  await reached(stuck, "Who?");
  await user.run("ann", () => first.notify("s", "ping", { conversation: "c" }));
  await life.crash();

  const seen = {};
  const note = (what) => (context) => {
    if (context.conversation === "c") seen[what] = String(user.getStore());
  };
  const ensembles = solo(signing(), { behavior: { preRun: note("preRun"), onEvent: note("onEvent") } });
  const troupe = await user.run("admin", () => start(ensembles));
  const next = user.run("bob", () => troupe.ask("s", "Who?", { conversation: "c" }));
  expect((await troupe.wait("s", token)).text).toBe("undefined");
  expect((await next).text).toBe("bob");
  expect(seen).toEqual({ preRun: "undefined", onEvent: "undefined" });
});
