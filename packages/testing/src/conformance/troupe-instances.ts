import assert from "node:assert/strict";
import { eventually, failsAs } from "./case.ts";
import type { Checks } from "./troupe-fixture.ts";

export const instanceChecks: Checks = {
  async "ensembles start, list in order and stop"({ troupe }) {
    const names = ["z10", "z2", "__proto__", "a/b", "cafe\u0301"];
    for (const name of names) await troupe.start({ name, agent: { backend: "echo" } });
    for (const name of [...names, "caf\u00e9"]) assert.equal((await troupe.ask(name, "hi")).text, "echo: hi");
    assert.deepEqual((await troupe.list()).slice(-2), ["z2", "z10"]);
    await failsAs("already_exists", troupe.start({ name: "z2", agent: { backend: "echo" } }));
    await failsAs(
      "invalid_config",
      troupe.start({ name: "bad", strategy: "pool", size: 0, agent: { backend: "echo" } }),
    );
    await troupe.stop("z2");
    await failsAs("not_found", troupe.ask("z2", "hi"));
  },

  async "stop fails what is open"({ troupe }) {
    await troupe.start({ name: "slow", agent: { backend: "echo", delayMs: 600_000 } });
    const asked = failsAs("stopped", troupe.ask("slow", "hi"));
    await eventually("it is running", async () => (await troupe.status("slow")).running === 1);
    await troupe.stop("slow");
    await asked;
  },

  async "start takes inline functions"({ troupe }) {
    await troupe.start({ name: "loud", agent: { backend: "echo", transform: (text) => text.toUpperCase() } });
    assert.equal((await troupe.ask("loud", "hello")).text, "HELLO");
  },

  async "conversations are isolated, a throwaway leaves nothing, and reset forgets"({ troupe }) {
    const recall = async (options = {}) => JSON.parse((await troupe.ask("solo", "recall", options)).text);
    await troupe.ask("solo", "mine", { conversation: "ann" });
    await troupe.ask("solo", "gone", { ephemeral: true });
    assert.deepEqual(
      [await recall({ conversation: "ann" }), await recall(), await recall({ ephemeral: true })],
      [["mine", "MINE"], [], []],
    );
    assert.deepEqual(await troupe.conversations("solo"), { items: ["ann", "default"] });
    await troupe.reset("solo", { conversation: "ann" });
    assert.deepEqual(await troupe.conversations("solo"), { items: ["default"] });
    assert.deepEqual(await recall({ conversation: "ann" }), []);
  },

  async "requireConversation refuses a request that names none, but not a nested one"({ troupe }) {
    await troupe.start({ name: "private", requireConversation: true, agent: { backend: "echo" } });
    await troupe.start({ name: "outer", agent: { ensemble: "private" } });
    await failsAs("invalid_input", troupe.ask("private", "hi"));
    await failsAs("invalid_input", troupe.tell("private", "hi", { conversation: undefined }));
    await failsAs("invalid_input", troupe.stream("private", "hi", { ephemeral: false }).next());
    for (const options of [{ conversation: "ann" }, { conversation: "default" }, { ephemeral: true }])
      assert.equal((await troupe.ask("private", "hi", options)).text, "echo: hi");
    assert.equal((await troupe.ask("outer", "hi")).text, "echo: hi");
  },

  async "messages seed a conversation"({ troupe }) {
    const messages = [
      { role: "user", content: "a" },
      { role: "assistant", content: "b" },
    ] as const;
    assert.equal((await troupe.ask("solo", "recall", { ephemeral: true, messages })).text, '["a","b"]');
  },

  async "inbox and drain keep to one conversation if it is given"({ troupe }) {
    await troupe.tell("solo", "a", { conversation: "ann" });
    await troupe.wait("solo", await troupe.tell("solo", "b", { conversation: "bob" }));
    const drained = (await troupe.drain("solo", { conversation: "ann" })).map(({ text }) => text);
    assert.deepEqual(drained, ["A"]);
    const left = [(await troupe.inbox("solo", { conversation: "ann" })).length, (await troupe.inbox("solo")).length];
    assert.deepEqual(left, [0, 1]);
  },

  async "history and conversations come in pages"({ troupe }) {
    for (const text of ["one", "two"]) await troupe.ask("solo", text);
    await failsAs("quota", troupe.ask("solo", "fail"));
    const first = await troupe.history("solo", { limit: 2 });
    const second = await troupe.history("solo", { limit: 2, after: first.next });
    const entries = [...first.items, ...second.items].map(({ prompt, status }) => [prompt, status]);
    assert.deepEqual(entries, [
      ["one", "completed"],
      ["two", "completed"],
      ["fail", "failed"],
    ]);
    assert.equal(second.next, undefined);

    for (const conversation of ["b", "a"]) await troupe.ask("solo", "hi", { conversation });
    const page = await troupe.conversations("solo", { limit: 2 });
    const rest = await troupe.conversations("solo", { after: page.next });
    assert.deepEqual([page.items, rest.items], [["a", "b"], ["default"]]);
  },

  async "requests are on record, open or settled, newest first, until their conversation is reset"({
    troupe,
    started,
  }) {
    const { token } = await troupe.ask("pipeline", "gone", { ephemeral: true });
    await troupe.ask("pipeline", "mine", { conversation: "ann" });
    const open = await troupe.tell("pipeline", "hang");
    await started("hang");
    const record = await troupe.request("pipeline", token);
    assert.deepEqual([record.status, record.turns.map(({ prompt }) => prompt)], ["completed", ["gone", "GONE again"]]);
    assert.equal((await troupe.request("pipeline", open)).status, "pending");
    const first = await troupe.requests("pipeline", { limit: 2 });
    const second = await troupe.requests("pipeline", { after: first.next });
    const prompts = [first, second].map(({ items }) => items.map(({ prompt }) => prompt));
    assert.deepEqual(prompts, [["hang", "mine"], ["gone"]]);
    await troupe.reset("pipeline", { conversation: "ann" });
    await failsAs("expired", troupe.request("pipeline", first.items[1]?.token ?? ""));
    await failsAs("not_found", troupe.request("pipeline", "no-such-1"));
  },

  async "status counts requests and spending"({ troupe, started }) {
    await troupe.ask("solo", "paid");
    await troupe.tell("solo", "hang");
    await troupe.tell("solo", "queued");
    await started("hang");
    const { name, strategy, phase, running, queued, agents, usage, cost } = await troupe.status("solo");
    assert.deepEqual([name, strategy, phase, running, queued], ["solo", "solo", "processing", 1, 1]);
    assert.deepEqual([agents.map((agent) => agent.phase), usage.inputTokens, cost?.total], [["processing"], 10, "0.1"]);
  },

  async "interrupt ends the running turn, and the queue goes on"({ troupe, started }) {
    await troupe.tell("solo", "hang");
    await troupe.tell("solo", "next");
    await started("hang");
    await troupe.interrupt("solo");
    const outcomes = (await troupe.drain("solo")).map(({ text, error }) => text ?? error.code);
    assert.deepEqual(outcomes, ["cancelled", "NEXT"]);
  },

  async "notify reaches a behavior"({ troupe, started }) {
    await troupe.notify("watcher", { file: "a.ts" });
    await started('saw {"file":"a.ts"}');
  },

  async "a halted agent fails asks, and keeps tells until it is resumed"({ troupe }) {
    await troupe.ask("watcher", "halt");
    const token = await troupe.tell("watcher", "later");
    await failsAs("halted", troupe.ask("watcher", "now"));
    await troupe.resume("watcher");
    assert.equal((await troupe.wait("watcher", token)).text, "LATER");
  },

  async "on reports telemetry"({ troupe }) {
    const tokens: string[] = [];
    troupe.on("request.settled", ({ token }) => tokens.push(token));
    const { token } = await troupe.ask("solo", "hi");
    await eventually("the request is reported", () => tokens.includes(token));
  },

  async "close fails an open ask, and refuses what follows"({ troupe, started }) {
    const asked = failsAs("stopped", troupe.ask("solo", "hang"));
    await started("hang");
    await troupe.close();
    await asked;
    await failsAs("stopped", troupe.ask("solo", "hi"));
  },
};
