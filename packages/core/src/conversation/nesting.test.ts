import { TroupeError } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { all, failure, gate, heard, stage, usd } from "../../test/stage.ts";

const upper = () =>
  scriptedBackend(({ text }) => ({ text: text.toUpperCase(), usage: { inputTokens: 1 }, cost: usd("0.01") }));
const around = (ensemble, more) => ({ agent: { name: "review", ensemble }, ...more });

describe("a nested ensemble", () => {
  test("shares its parent's stream and accounts, under a path", async () => {
    const backend = upper();
    const { troupe } = await stage({
      inner: {
        strategy: "pipeline",
        stages: [
          { name: "a", backend },
          { name: "b", backend },
        ],
      },
      outer: around("inner"),
    });
    const events = await all(troupe.stream("outer", "hi"));
    const { reply } = events.at(-1);
    expect(
      events.filter(({ type }) => type === "text").map(({ agent, final, token }) => [agent, final, token]),
    ).toEqual([
      ["review/a", undefined, reply.token],
      ["review/b", true, reply.token],
    ]);
    expect(reply).toMatchObject({
      text: "HI",
      usage: { inputTokens: 2 },
      cost: { total: "0.02" },
      turns: [{ agent: "review/a" }, { agent: "review/b" }],
    });
  });

  test("is cancelled with its parent, and its failure keeps its code", async () => {
    const backend = scriptedBackend();
    const { troupe } = await stage({ inner: { agent: { name: "a", backend } }, outer: around("inner") });
    const token = await troupe.tell("outer", "one");
    const { turn } = await backend.next();
    await troupe.cancel("outer", token);
    expect(turn.signal.aborted).toBe(true);
    const failed = failure(troupe.ask("outer", "two"));
    (await backend.next()).respond(new TroupeError("quota", "no credit"));
    expect(await failed).toMatchObject({ code: "quota", agent: "review/a" });
  });

  test("forgets when its parent does, and shares no history with another parent or with direct callers", async () => {
    const backend = upper();
    const { troupe } = await stage({
      inner: { agent: { backend } },
      keeps: around("inner"),
      other: around("inner"),
      forgets: around("inner", { history: "fresh" }),
    });
    const remembered = async (name) => {
      await troupe.ask(name, name);
      return backend.calls.at(-1).history;
    };
    for (const name of ["inner", "keeps", "other", "forgets", "forgets"]) expect(await remembered(name)).toEqual([]);
    expect(await remembered("keeps")).toEqual(["keeps", "KEEPS"]);
    await troupe.reset("keeps");
    expect(await remembered("keeps")).toEqual([]);
    expect((await troupe.conversations("inner")).items).toEqual(["default"]);
  });

  test("sees the caller's messages once, and the overrides", async () => {
    const backend = upper();
    const { troupe } = await stage({ inner: { agent: { backend } }, outer: around("inner") });
    await troupe.ask("outer", "hi", { messages: [{ role: "user", content: "before" }], overrides: { model: "big" } });
    expect(backend.calls[0]).toMatchObject({ history: ["before"], turn: { options: { model: "big" } } });
  });

  test("members never outlive their ensemble", async () => {
    const stopped = [];
    const agent = { backend: "echo", behavior: { onStop: ({ ensemble }) => stopped.push(ensemble) } };
    const { troupe } = await stage({
      inner: { agent },
      keeps: around("inner"),
      forgets: around("inner", { history: "fresh" }),
    });
    await troupe.ask("forgets", "hi");
    await flush();
    expect(stopped).toEqual(["inner"]);
    await troupe.ask("keeps", "hi");
    await troupe.stop("keeps");
    expect(stopped).toEqual(["inner", "inner"]);
  });

  test("member names do not collide between ensembles", async () => {
    const named = (text) => ({ agent: { name: "a", backend: "script", replies: [text] } });
    const { troupe } = await stage({ x: named("from x"), "x/a": named("from x/a"), y: named("from y") });
    await troupe.stop("y");
    expect([(await troupe.ask("x", "hi")).text, (await troupe.ask("x/a", "hi")).text]).toEqual(["from x", "from x/a"]);
  });

  test("two parents that share a child of one slot both finish", async () => {
    const twice = {
      strategy: "pipeline",
      stages: [
        { name: "a", ensemble: "child" },
        { name: "b", ensemble: "child" },
      ],
      limits: { maxRunning: 1 },
    };
    const { troupe } = await stage({
      child: { strategy: "pool", size: 1, agent: { backend: upper() } },
      p: twice,
      q: twice,
    });
    const replies = await Promise.all(["p", "q", "p", "q"].map((name) => troupe.ask(name, name)));
    expect(replies.map(({ text }) => text)).toEqual(["P", "Q", "P", "Q"]);
  });

  test("a cycle is refused with its path, also one closed by a restart", async () => {
    const { troupe } = await stage({ b: { agent: { backend: "echo" } }, a: around("b") });
    await troupe.stop("b");
    expect((await failure(troupe.ask("a", "hi"))).code).toBe("not_found");
    expect(await failure(troupe.start({ name: "b", ...around("a") }))).toMatchObject({
      code: "invalid_config",
      message: expect.stringContaining("b → a → b"),
    });
  });

  test("more than 16 levels are refused", async () => {
    const { troupe } = await stage({ e1: { agent: { backend: "echo" } } });
    for (let n = 2; n <= 16; n++) await troupe.start({ name: `e${n}`, ...around(`e${n - 1}`) });
    expect((await troupe.ask("e16", "hi")).text).toBe("echo: hi");
    expect((await failure(troupe.start({ name: "e17", ...around("e16") }))).message).toContain("more than 16 deep");
  });
});

describe("an ask that would wait for its own caller", () => {
  async function asking(ensembles) {
    const relay = async (text) => {
      const [next, ...rest] = text.split(" ");
      return rest.length === 0 ? next : (await troupe.ask(next, rest.join(" "))).text;
    };
    const { troupe } = await stage(ensembles({ backend: "echo", transform: relay }));
    return troupe;
  }

  test.each(["a end", "b a end", "wrapsA end"])("fails: a asks %s", async (route) => {
    const troupe = await asking((agent) => ({
      a: { agent },
      b: { agent },
      wrapsA: { agent: { ...agent, transform: () => troupe.ask("a", "end") } },
    }));
    expect(await failure(troupe.ask("a", route))).toMatchObject({
      code: "invalid_input",
      message: expect.stringContaining("itself waiting"),
    });
    expect((await troupe.ask("a", "b end")).text).toBe("end");
  });

  test("goes through where another worker is free, and fails where none can become free", async () => {
    const troupe = await asking((agent) => ({ p: { strategy: "pool", size: 2, agent } }));
    expect((await troupe.ask("p", "p end")).text).toBe("end");
    expect((await failure(troupe.ask("p", "p p end"))).code).toBe("invalid_input");
  });

  test("fails one side when two agents ask each other at once", async () => {
    const both = gate();
    const asks = (other) => ({
      agent: {
        backend: "echo",
        behavior: {
          preTurn: async ({ text, ask }) => void (text === "go" && (await both.opened.then(() => ask(other, "hi")))),
        },
      },
    });
    const { troupe } = await stage({ a: asks("b"), b: asks("a") });
    const outcomes = Promise.allSettled([troupe.ask("a", "go"), troupe.ask("b", "go")]);
    await flush();
    both.open();
    expect((await outcomes).map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
  });

  test("a telemetry listener that asks is not mistaken for the agent", async () => {
    const backend = scriptedBackend(async ({ text, turn }) => {
      turn.emit({ type: "reasoning", text });
      await flush();
      return text;
    });
    const { troupe } = await stage({ a: { agent: { backend } } });
    const settled = heard(troupe, "request.settled");
    troupe.on(
      "turn.event",
      ({ event }) => event.type === "reasoning" && event.text === "first" && troupe.ask("a", "second"),
    );
    await troupe.ask("a", "first");
    await expect.poll(() => settled.map(({ status }) => status)).toEqual(["completed", "completed"]);
  });
});
