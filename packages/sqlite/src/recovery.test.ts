import { defineBackend, defineStrategy, ops } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { failure } from "../../core/test/stage.ts";
import { lives, wreckOf } from "../test/lives.ts";
import { answer, answering, reached, solo, stuckAt, until } from "../test/members.ts";

const stages = (backend, names = "abc") => ({
  strategy: "pipeline",
  stages: [...names].map((name) => ({ name, backend })),
});

describe.each(["crash", "close"])("after a %s", (ending) => {
  const end = (life, troupe) => (ending === "crash" ? life.crash() : troupe.close());

  test("a tell goes on from its last finished turn, nested or not, under the same token and accounts", async () => {
    const life = lives();
    const config = (backend) => ({
      inner: stages(backend, "xy"),
      p: {
        strategy: "pipeline",
        stages: [
          { name: "a", backend },
          { name: "n", ensemble: "inner" },
          { name: "c", backend },
        ],
      },
    });
    const first = stuckAt("y");
    const before = await life.start(config(first));
    const token = await before.tell("p", "go");
    await reached(first, "y");
    await end(life, before);

    const second = answering();
    const after = await life.start(config(second));
    const reply = await after.wait("p", token);
    expect(second.calls.map(({ agent }) => agent)).toEqual(["y", "c"]);
    expect(reply).toMatchObject({ token, text: "c(y(x(a(go))))", usage: { inputTokens: 40 }, cost: { total: "0.4" } });
    expect(reply.turns.map(({ agent }) => agent)).toEqual(["a", "n/x", "n/y", "c"]);
    expect((await after.status("p")).cost.total).toBe("0.4");
  });

  test("a turn goes on from its last recorded step, with the same id", async () => {
    const life = lives();
    const log = [];
    const stepping = (hangsAt) =>
      defineBackend({
        name: "stepping",
        async run({ id, record, emit, signal }) {
          const results = [];
          for (const step of [1, 2, 3]) {
            const work = () => {
              log.push(`${id} ${step}`);
              return new Promise((resolve, reject) =>
                step === hangsAt ? signal.addEventListener("abort", reject) : resolve(log.length),
              );
            };
            results.push(await record(`step${step}`, work));
            emit({ type: "usage", usage: { outputTokens: 1 } });
          }
          emit({ type: "result", text: results.join() });
        },
      });
    const before = await life.start(solo(stepping(3)));
    const token = await before.tell("s", "go");
    await until(() => log.length === 3);
    await end(life, before);
    expect(await (await life.start(solo(stepping()))).wait("s", token)).toMatchObject({
      text: "1,2,4",
      usage: { outputTokens: 3 },
    });
    expect(log.slice(3)).toEqual([log[2]]);
  });

  test("the queue keeps its order, the conversation its memory, and the inbox what was not collected", async () => {
    const life = lives();
    const first = stuckAt("three");
    const before = await life.start(solo(first));
    await before.tell("s", "one");
    const [collected] = await before.drain("s");
    for (const text of ["two", "three", "four"]) await before.tell("s", text);
    await reached(first, "three");
    await end(life, before);

    const second = answering();
    const after = await life.start(solo(second));
    await after.tell("s", "five");
    expect((await after.drain("s")).map(({ text }) => text)).toEqual(["s(two)", "s(three)", "s(four)", "s(five)"]);
    expect(second.calls[0].history).toEqual(["one", "s(one)", "two", "s(two)"]);
    expect((await after.poll("s", collected.token)).reply.text).toBe("s(one)");
    expect((await after.history("s")).items.map(({ prompt }) => prompt)).toEqual([
      "one",
      "two",
      "three",
      "four",
      "five",
    ]);
  });

  test("an ask goes on if it has a key, and is on record as stopped if it has none", async () => {
    const life = lives();
    const first = stuckAt("s");
    const before = await life.start(solo(first));
    const asks = [
      failure(before.ask("s", "keyed", { idempotencyKey: "k", ephemeral: true })),
      failure(before.ask("s", "plain")),
    ];
    await until(() => first.calls.length === asks.length);
    await end(life, before);

    const second = answering();
    const after = await life.start(solo(second));
    expect((await after.ask("s", "keyed", { idempotencyKey: "k", ephemeral: true })).token).toBe(
      first.calls[0].turn.token,
    );
    expect(second.calls).toHaveLength(1);
    expect((await after.history("s")).items).toMatchObject([{ prompt: "plain", error: { code: "stopped" } }]);
  });

  test("an approval is still waiting, with its id and its deadline", async () => {
    const life = lives();
    const cautious = () =>
      scriptedBackend(async ({ turn, text }) =>
        String((await turn.approve({ callId: "c", tool: "pay", input: text, needs: "approval" })).approve),
      );
    const config = () => ({
      inner: { agent: { backend: cautious() }, limits: { approvalTimeoutMs: 1000 } },
      s: { agent: { ensemble: "inner" } },
    });
    const before = await life.start(config());
    for (const conversation of ["ann", "bob"]) await before.tell("s", conversation, { conversation });
    await until(async () => (await before.approvals()).length === 2);
    const waiting = await before.approvals();
    await life.clock.advance(600);
    await end(life, before);

    const after = await life.start(config());
    expect(await after.approvals()).toEqual(waiting);
    await after.decide(waiting[0].id, { approve: true });
    await life.clock.advance(400);
    expect((await after.drain("s")).map(({ text }) => text)).toEqual(["true", "false"]);
  });

  test("a budget and a timeout go on from where they were", async () => {
    const life = lives();
    const first = stuckAt("b");
    const before = await life.start({ p: stages(first) });
    await before.tell("p", "budget", { budget: { maxTurns: 2 }, ephemeral: true });
    await before.tell("p", "timeout", { timeoutMs: 1000 });
    await until(() => first.calls.length === 4);
    await life.clock.advance(900);
    await end(life, before);

    const after = await life.start({ p: stages(stuckAt("a(timeout)")) });
    await life.clock.advance(100);
    expect(await after.drain("p")).toMatchObject([
      { error: { code: "budget_exceeded", partial: { text: "b(a(budget))" } } },
      { error: { code: "timeout" } },
    ]);
  });

  test("an agent keeps its state, its halt, its mailbox and its own turn", async () => {
    const life = lives();
    let inits = 0;
    const behavior = {
      init: () => ({ state: { count: 0, init: ++inits } }),
      onResponse: ({ state, text }) => ({
        state: { ...state, count: state.count + 1 },
        ...(text === "halt" && { halt: true, prompt: "own" }),
      }),
    };
    const before = await life.start(solo(answering(), { behavior }));
    await before.ask("s", "halt");
    const token = await before.tell("s", "later");
    await end(life, before);

    const second = answering();
    const after = await life.start(solo(second, { behavior }));
    expect((await failure(after.ask("s", "now"))).code).toBe("halted");
    await after.resume("s");
    await after.wait("s", token);
    expect(second.calls.map(({ text }) => text)).toEqual(["own", "later"]);
    expect((await after.status("s")).agents[0].state).toEqual({ count: 3, init: 1 });
  });

  test("an event that was accepted is handled", async () => {
    const life = lives();
    const seen = [];
    const config = (backend) => solo(backend, { behavior: { onEvent: ({ event }) => void seen.push(event) } });
    const first = stuckAt("s");
    const before = await life.start(config(first));
    failure(before.ask("s", "busy", { conversation: "ann" }));
    await reached(first, "s");
    await before.notify("s", { n: 1 }, { conversation: "ann" });
    // Failing the ask on close ends the turn, and the event must not be handled by an agent that is stopping.
    await end(life, before);
    await life.start(config(answering()));
    await until(() => seen.length > 0);
    expect(seen).toEqual([{ n: 1 }]);
  });

  test("a held request, shared state and a halt are still there", async () => {
    const life = lives();
    const strategy = defineStrategy({
      name: "gate",
      roles: { agent: "one" },
      onRequest: ({ request, shared = 0 }) => ({ state: request.text, shared: shared + 1, hold: true }),
      onResponse: () => ({}),
      onNotify: ({ held, shared, event }) => ({
        ops:
          event === "halt"
            ? [ops.halt("enough")]
            : held.map(({ request, state }) => ops.reply(`${state} ${shared}`, { token: request.token })),
      }),
    });
    const config = { g: { strategy, agent: { backend: "echo" } } };
    const before = await life.start(config);
    const token = await before.tell("g", "held");
    await before.notify("g", "halt", { conversation: "other" });
    await end(life, before);
    const after = await life.start(config);
    await after.notify("g", "open");
    expect((await after.wait("g", token)).text).toBe("held 1");
    expect(await after.status("g", { conversation: "other" })).toMatchObject({
      phase: "halted",
      reason: expect.stringContaining("enough"),
    });
  });

  test("a supervisor's finished workers and a consensus's votes are not asked again", async () => {
    const life = lives();
    const config = (backend) => ({
      s: {
        strategy: "supervisor",
        synthesize: "concat",
        coordinator: { backend: "script", replies: ['["x", "y"]'] },
        worker: { backend },
      },
      c: {
        strategy: "consensus",
        threshold: "unanimous",
        parseVerdict: () => "yes",
        agents: [
          { name: "v", backend },
          { name: "w", backend },
        ],
      },
    });
    const first = scriptedBackend((call) => (call.text === "x" || call.agent === "v" ? undefined : answer(call)));
    const before = await life.start(config(first));
    const tokens = [await before.tell("s", "go"), await before.tell("c", "go")];
    await until(() => first.calls.length === 4);
    await flush();
    await end(life, before);
    const second = answering();
    const after = await life.start(config(second));
    expect((await after.wait("s", tokens[0])).text).toBe("worker-1(x)\n\nworker-2(y)");
    expect((await after.wait("c", tokens[1])).turns.map(({ agent }) => agent)).toEqual(["v", "w"]);
    expect(second.calls.map(({ agent }) => agent).sort()).toEqual(["v", "worker-1"]);
  });
});

test("a decision is kept, and holds only for the call that it was made on", async () => {
  const life = lives();
  const paying = (usd, then) =>
    scriptedBackend(
      async ({ turn }) => (await turn.approve({ callId: "c", tool: "pay", input: { usd }, needs: "approval" })) && then,
    );
  const before = await life.start(solo(paying(5)));
  const token = await before.tell("s", "go");
  await until(async () => (await before.approvals()).length);
  await before.decide((await before.approvals())[0].id, { approve: true });
  await life.crash();
  const decided = life.path;
  await life.crash();
  expect((await (await life.start(solo(paying(5, "paid")))).wait("s", token)).text).toBe("paid");

  life.path = decided;
  const changed = await life.start(solo(paying(500, "paid")));
  await until(async () => (await changed.approvals()).length);
  expect(await changed.approvals()).toMatchObject([{ input: { usd: 500 } }]);
});

test("a decision on a call that has since changed is refused, and the new call keeps an id of its own", async () => {
  const life = lives();
  const waiting = async (usd) => {
    const backend = scriptedBackend(async ({ turn }) => {
      await turn.approve({ callId: "c", tool: "pay", input: { usd }, needs: "approval" });
      return `paid ${usd}`;
    });
    const troupe = await life.start(solo(backend));
    const token = await troupe.tell("s", "go", { idempotencyKey: "k" });
    await until(async () => backend.calls.length && (await troupe.approvals())[0]?.input.usd === usd);
    return { troupe, token, approvals: await troupe.approvals() };
  };
  const shown = await waiting(5);
  await life.crash();
  const changed = await waiting(500);
  await expect(changed.troupe.decide(shown.approvals[0].id, { approve: true })).rejects.toMatchObject({
    code: "not_found",
  });
  await life.crash();
  const { troupe, token, approvals } = await waiting(500);
  expect(approvals).toEqual(changed.approvals);
  await troupe.decide(approvals[0].id, { approve: true });
  expect((await troupe.wait("s", token)).text).toBe("paid 500");
});

test("a turn is on disk before the next one of its request begins", async () => {
  const life = lives();
  const wreck = `${life.path}.wreck`;
  const first = scriptedBackend((call) => (call.agent === "b" ? void wreckOf(life.path, wreck) : answer(call)));
  const token = await (await life.start({ p: stages(first) })).tell("p", "go");
  await reached(first, "b");
  life.path = wreck;
  const second = answering();
  await (await life.start({ p: stages(second) })).wait("p", token);
  expect(second.calls.map(({ agent }) => agent)).toEqual(["b", "c"]);
});

test("a zod output is still asked for after a restart", async () => {
  const life = lives();
  const before = await life.start(solo(stuckAt("s")));
  const token = await before.tell("s", "go", { output: z.object({ year: z.int() }) });
  await life.crash();
  const after = await life.start(solo(scriptedBackend(['{"year": "soon"}', '{"year": 1999}'])));
  expect((await after.wait("s", token)).parsed).toEqual({ year: 1999 });
});

test("preRun runs again only where onStop has undone it", async () => {
  const life = lives();
  const log = [];
  const config = solo("echo", {
    behavior: { preRun: () => void log.push("preRun"), onStop: () => log.push("onStop") },
  });
  await (await life.start(config)).ask("s", "one");
  await life.crash();
  const second = await life.start(config);
  await second.ask("s", "two");
  await second.close();
  await (await life.start(config)).ask("s", "three");
  expect(log).toEqual(["preRun", "onStop", "preRun"]);
});

describe("when the config has changed", () => {
  async function interrupted(config, texts = ["begun"]) {
    const life = lives();
    const first = stuckAt("b");
    const troupe = await life.start(config(first));
    for (const text of texts) await troupe.tell("p", text);
    await flush();
    await troupe.close();
    return life;
  }

  test("a request that has begun fails, saying why, with its work so far; one that has not goes on", async () => {
    const life = await interrupted(
      (backend) => ({ p: { ...stages(backend), limits: { maxRunning: 1 } } }),
      ["begun", "waiting"],
    );
    expect(await (await life.start({ p: stages(answering(), "ac") })).drain("p")).toMatchObject([
      {
        error: {
          code: "invalid_config",
          message: expect.stringContaining("members were a, b, c and are a, c"),
          partial: { text: "a(begun)" },
        },
      },
      { text: "c(a(waiting))" },
    ]);
  });

  test("new instructions, or a smaller pool, still fit", async () => {
    const pool = (size, backend, instructions) => ({ p: { strategy: "pool", size, agent: { backend, instructions } } });
    const life = await interrupted(() => pool(3, scriptedBackend()), ["1", "2", "3"]);
    const drained = await (await life.start(pool(1, answering(), "Be new."))).drain("p");
    expect(drained.map(({ text }) => text)).toEqual(["worker-1(1)", "worker-1(2)", "worker-1(3)"]);
  });

  test("a missing key leaves them waiting for a start that has it", async () => {
    const life = await interrupted((backend) => ({ p: stages(backend) }));
    const keyless = await life.start({ p: { strategy: "pipeline", stages: [{ model: "gpt-5" }] } }, { env: {} });
    expect([(await keyless.inbox("p")).length, (await failure(keyless.drain("p"))).code]).toEqual([0, "auth"]);
    await keyless.close();
    expect(await (await life.start({ p: stages(answering()) })).drain("p")).toMatchObject([{ text: "c(b(a(begun)))" }]);
  });

  test("a conversation is never silently forgotten by a backend that cannot read it", async () => {
    const life = lives();
    const before = await life.start(solo(answering()));
    await before.ask("s", "one");
    await before.close();
    const after = await life.start(solo("script", { replies: ["hello"] }));
    expect((await failure(after.ask("s", "two"))).message).toContain("reset the conversation");
    await after.reset("s");
    expect((await after.ask("s", "two")).text).toBe("hello");
  });
});

test("a restored backup gives out no token of the work that it lacks, and answers none with another's result", async () => {
  const life = lives();
  const config = () => solo(answering());
  const first = await life.start(config());
  const kept = await first.tell("s", "kept");
  await first.wait("s", kept);
  await life.crash();
  const lost = await first.tell("s", "after the backup");

  const restored = await life.start(config());
  const fresh = await restored.tell("s", "after the restore");
  expect(fresh).not.toBe(lost);
  expect((await restored.wait("s", fresh)).text).toBe("s(after the restore)");
  expect((await restored.wait("s", kept)).text).toBe("s(kept)");
  expect((await failure(restored.poll("s", lost))).code).toBe("expired");
});

test("the id of a turn that is not kept is never given out again", async () => {
  const life = lives();
  const config = (backend) => ({
    inner: { agent: { backend, behavior: { onEvent: () => ({ prompt: "own" }) } } },
    s: { agent: { ensemble: "inner" } },
  });
  const backend = scriptedBackend();
  for (const count of [1, 2]) {
    await (await life.start(config(backend))).notify("s", "event");
    await until(() => backend.calls.length === count);
    await life.crash();
  }
  expect(backend.calls[1].turn.id).not.toBe(backend.calls[0].turn.id);
});
