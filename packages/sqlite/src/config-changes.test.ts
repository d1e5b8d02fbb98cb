import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { failure, heard } from "../../core/test/stage.ts";
import { lives, rowsOf } from "../test/lives.ts";
import { answer, answering, stuckAt, until } from "../test/members.ts";

const named = (backend, names) => [...names].map((name) => ({ name, backend }));
const pipeline = (names, more) => (backend) => ({
  e: { strategy: "pipeline", stages: named(backend, names), ...more },
});
const switchboard = (names, more) => (backend) => ({
  e: { strategy: "switchboard", agents: named(backend, names), ...more },
});
const solo = (name, more) => (backend) => ({ e: { agent: { name, backend, ...more } } });
const pool = (size) => (backend) => ({ e: { strategy: "pool", size, agent: { backend } } });
const nesting = (inner, name) => (backend) => ({ inner: inner(backend).e, e: { agent: { name, ensemble: "inner" } } });
const outer = { agent: { name: "n", ensemble: "middle" } };
const flow = (backend) => ({
  e: { strategy: "flow", agents: named(backend, "f"), run: async (flow) => (await flow.ask("f", flow.text)).text },
});
const prompts = ["1", "2", "3", "4", "5", "6"];
const texts = (drained) => drained.map(({ text, error }) => text ?? error.message);

/** A closed store with six tells, for which `backend` has answered all that it will. */
async function backlog(config, { backend = scriptedBackend(), options = () => ({}), life = lives() } = {}) {
  const troupe = await life.start(config(backend));
  const tokens = [];
  for (const prompt of prompts) tokens.push(await troupe.tell("e", prompt, options(prompt)));
  await until(() => backend.calls.length > 0);
  for (let rounds = 0; rounds < 30; rounds++) await flush();
  await troupe.close();
  return { life, tokens };
}

describe.each([
  ["a stage is added", pipeline("a"), pipeline("ab"), "b(a(#))"],
  ["a stage is removed", pipeline("ab"), pipeline("b"), "b(#)"],
  ["a stage is renamed", pipeline("ab"), pipeline("xb"), "b(x(#))"],
  ["the stages are reordered", pipeline("ab"), pipeline("ba"), "a(b(#))"],
  ["an agent is added", switchboard("ab", { default: "a" }), switchboard("abc", { default: "a" }), "a(#)"],
  ["the default agent is removed", switchboard("ab", { default: "a" }), switchboard("b"), "b(#)"],
  ["a pool becomes a pipeline", pool(3), pipeline("ab"), "b(a(#))"],
  ["a pipeline becomes a solo", pipeline("ab"), solo("s"), "s(#)"],
  ["a pipeline becomes a flow", pipeline("ab"), flow, "f(#)"],
  ["a flow becomes a pipeline", flow, pipeline("ab"), "b(a(#))"],
  ["a nested ensemble changes", nesting(pipeline("a"), "n"), nesting(pipeline("ab"), "n"), "b(a(#))"],
  ["a nested member is renamed", nesting(pipeline("a"), "n"), nesting(pipeline("a"), "m"), "a(#)"],
  ["the limits are lowered", pipeline("a"), pipeline("a", { limits: { maxQueued: 1, maxConversations: 1 } }), "a(#)"],
])("when %s, requests that have finished nothing", (_, before, after, reply) => {
  const expected = prompts.map((prompt) => reply.replace("#", prompt));

  test.each([
    ["one conversation", () => ({})],
    ["a conversation each", (prompt) => ({ conversation: prompt })],
    ["ephemeral conversations", () => ({ ephemeral: true })],
  ])("go on, in %s, however often the two configs take turns", async (_, options) => {
    const { life } = await backlog(before, { options });
    for (const config of [after, before, after, before]) {
      const backend = scriptedBackend();
      const troupe = await life.start(config(backend));
      await until(() => backend.calls.length > 0);
      await troupe.close();
    }
    const troupe = await life.start(after(answering()));
    expect(texts(await troupe.drain("e"))).toEqual(expected);
    await troupe.close();
    expect(rowsOf(life.path, "select key from edits where key like 'request%'")).toEqual([]);
  });
});

describe("requests that have finished a turn", () => {
  test.each([
    ["ab", "abc", "c(b(a(#)))"],
    ["abc", "ab", "b(a(#))"],
    ["abc", "abx", "x(b(a(#)))"],
  ])("go on without repeating it when only later stages change, from %s to %s", async (before, after, reply) => {
    const { life } = await backlog(pipeline(before), { backend: stuckAt("b") });
    const backend = answering();
    const drained = await (await life.start(pipeline(after)(backend))).drain("e");
    expect(texts(drained)).toEqual(prompts.map((prompt) => reply.replace("#", prompt)));
    expect(backend.calls.map(({ agent }) => agent)).not.toContain("a");
  });

  test("go on to the agent that the router chose when another is added", async () => {
    const router = scriptedBackend(() => "b");
    const config = (names) => switchboard(names, { router: { backend: router } });
    const { life } = await backlog(config("ab"));
    const drained = await (await life.start(config("abc")(answering()))).drain("e");
    expect([texts(drained), router.calls.length]).toEqual([prompts.map((prompt) => `b(${prompt})`), 6]);
  });

  test("fail when an earlier stage changes", async () => {
    const { life } = await backlog(pipeline("ab"), { backend: stuckAt("b") });
    const drained = await (await life.start(pipeline("xab")(answering()))).drain("e");
    expect(drained.map(({ error }) => error.code)).toEqual(Array(6).fill("invalid_config"));
  });
});

test("a request does not start over if a nested turn has recorded a step", async () => {
  let payments = 0;
  const backend = scriptedBackend(async ({ turn }) => void (await turn.record("pay", async () => ++payments)));
  const { life } = await backlog(nesting(solo("s"), "n"), { backend });
  const drained = await (await life.start(nesting(solo("s"), "m")(answering()))).drain("e");
  expect([payments, ...drained.map(({ text, error }) => text ?? error.code)]).toEqual([
    1,
    "invalid_config",
    ...prompts.slice(1).map((prompt) => `s(${prompt})`),
  ]);
});

test("a request that starts over keeps what its input guards made of it, and they do not run again", async () => {
  const checked = [];
  const guards = { input: [({ text }) => checked.push(text) && { text: `<${text}>` }] };
  const { life } = await backlog(pipeline("a", { guards }));
  const drained = await (await life.start(pipeline("xy", { guards })(answering()))).drain("e");
  expect([texts(drained), checked]).toEqual([prompts.map((prompt) => `y(x(<${prompt}>))`), prompts]);
});

describe.each([
  ["names an agent that is gone", switchboard("ab", { default: "a" }), switchboard("a"), { agent: "b" }, "b(2)"],
  [
    "names an agent, and the strategy takes none",
    switchboard("ab", { default: "a" }),
    solo("a"),
    { agent: "b" },
    "b(2)",
  ],
  ["names no agent, and now has to", switchboard("a"), switchboard("ab"), { agent: undefined }, "a(2)"],
])("a request that %s", (_, before, after, own, reply) => {
  const others = "agent" in own && own.agent === undefined ? { agent: "a" } : {};
  const options = (prompt) => (prompt === "2" ? own : others);

  test("stays open and holds up no other, and goes on when the config fits again", async () => {
    const { life, tokens } = await backlog(before, { options });
    const troupe = await life.start(after(answering()));
    const warnings = heard(troupe, "warning");
    expect(texts(await troupe.drain("e"))).toEqual(["a(1)", "a(3)", "a(4)", "a(5)", "a(6)"]);
    const parked = { code: "invalid_config", message: expect.stringContaining(`${tokens[1]} cannot run`) };
    expect(await failure(troupe.wait("e", tokens[1]))).toMatchObject(parked);
    expect(await failure(troupe.drain("e"))).toMatchObject(parked);
    expect([(await troupe.poll("e", tokens[1])).status, warnings.length]).toEqual(["pending", 1]);
    await troupe.close({ graceMs: 60_000 });
    expect(texts(await (await life.start(before(answering()))).drain("e"))).toEqual([reply]);
  });

  test("can be cancelled", async () => {
    const { life, tokens } = await backlog(before, { options });
    const troupe = await life.start(after(answering()));
    expect(await troupe.cancel("e", tokens[1])).toBe(true);
    expect((await troupe.drain("e"))[1].error.code).toBe("cancelled");
  });
});

test("requests wait while their agent has a backend that cannot read its session", async () => {
  const life = lives();
  const first = await life.start(solo("s")(answering()));
  await first.ask("e", "0");
  await first.close();
  await backlog(solo("s"), { life });
  const moved = await life.start(solo("s", { replies: ["hello"] })("script"));
  expect((await failure(moved.drain("e"))).message).toContain("cannot read what it remembers");
  await moved.close();
  const backend = answering();
  expect(texts(await (await life.start(solo("s")(backend))).drain("e"))).toEqual(
    prompts.map((prompt) => `s(${prompt})`),
  );
  expect(backend.calls[0].history).toEqual(["0", "s(0)"]);
});

describe.each([
  ["a nested member's agent", (inner) => nesting(inner, "n"), "n/s"],
  [
    "an agent that is nested twice",
    (inner) => (backend) => ({ ...nesting(inner, "m")(backend), middle: nesting(inner, "m")(backend).e, e: outer }),
    "n/m/s",
  ],
])("when %s has a backend that cannot read its session", (_, nest, path) => {
  async function backlogWithMemory() {
    const life = lives();
    const first = await life.start(nest(solo("s"))(answering()));
    await first.ask("e", "0");
    await first.close();
    await backlog(nest(solo("s")), { life, options: (prompt) => (prompt === "6" ? { conversation: "new" } : {}) });
    return life;
  }

  test("the requests of that conversation wait, and the others go on", async () => {
    const life = await backlogWithMemory();
    const moved = await life.start(nest(solo("s", { replies: ["hello"] }))("script"));
    expect(texts(await moved.drain("e"))).toEqual(["hello"]);
    expect((await failure(moved.drain("e"))).message).toContain(`"${path}" has moved to a backend`);
    await moved.close();
    const backend = answering();
    const drained = await (await life.start(nest(solo("s"))(backend))).drain("e");
    expect(texts(drained)).toEqual(["s(1)", "s(2)", "s(3)", "s(4)", "s(5)"]);
    expect(backend.calls[0].history).toEqual(["0", "s(0)"]);
  });

  test("all go on if the nested ensemble no longer keeps its history", async () => {
    const life = await backlogWithMemory();
    const fresh = () => ({ e: { agent: { name: "s", backend: "echo" }, history: "fresh" } });
    const drained = await (await life.start(nest(fresh)())).drain("e");
    expect(texts(drained)).toEqual(prompts.map((prompt) => `echo: ${prompt}`));
  });
});

describe("a process that lacks an ensemble", () => {
  test("warns of its open requests, and writes nothing", async () => {
    const { life, tokens } = await backlog(pipeline("ab"), { backend: stuckAt("b") });
    const stored = () => ["ensembles", "requests", "edits"].map((table) => rowsOf(life.path, `select * from ${table}`));
    const before = stored();
    const troupe = await life.start({});
    const warnings = heard(troupe, "warning");
    expect((await troupe.poll("e", tokens[0])).status).toBe("pending");
    expect((await failure(troupe.drain("e"))).message).toContain("go on when it is started");
    expect(warnings).toMatchObject([{ message: expect.stringContaining('"e" is no longer in the config') }]);
    await troupe.close();
    expect(stored()).toEqual(before);
    const drained = await (await life.start(pipeline("ab")(answering()))).drain("e");
    expect(texts(drained)).toEqual(prompts.map((prompt) => `b(a(${prompt}))`));
  });

  test("gives them up when it is told to stop the ensemble", async () => {
    const { life } = await backlog(pipeline("ab"));
    const troupe = await life.start({});
    await troupe.stop("e");
    expect((await troupe.drain("e")).map(({ error }) => error.code)).toEqual(Array(6).fill("stopped"));
    expect((await failure(troupe.stop("e"))).code).toBe("not_found");
    await troupe.close();
    const warnings = heard(await life.start({}), "warning");
    await flush();
    expect(warnings).toEqual([]);
  });

  test("keeps a stored spec that its config does not fit", async () => {
    const life = lives();
    const config = { agents: { slow: { backend: "script", replies: ["done"], delayMs: 100 } } };
    const first = await life.start({}, { config });
    await first.start({ name: "e", agent: { use: "slow" } });
    const token = await first.tell("e", "go");
    await first.close();
    await (await life.start({})).close();
    const troupe = await life.start({}, { config: { agents: { slow: { backend: "echo" } } } });
    expect((await troupe.wait("e", token)).text).toBe("echo: go");
  });
});

describe.each([false, true])("a start whose init throws, with lazy: %s", (lazy) => {
  const behavior = { init: () => JSON.parse("{") };

  test.each([
    ["its own", solo("s"), solo("s", { behavior })],
    ["that of an agent that may not restart", solo("s"), solo("s", { behavior, restart: { max: 0 } })],
    ["a nested ensemble's", nesting(solo("s"), "n"), nesting(solo("s", { behavior }), "n")],
  ])("fails, and leaves the requests open, if the init is %s", async (_, good, bad) => {
    const { life } = await backlog(good, { options: (prompt) => (prompt < "4" ? {} : { conversation: prompt }) });
    expect((await failure(life.start(bad(answering()), { lazy }))).code).toBe("agent_crashed");
    expect(texts(await (await life.start(good(answering()))).drain("e"))).toEqual(
      prompts.map((prompt) => `s(${prompt})`),
    );
  });
});

test("a preRun that throws does not fail the start, and still counts towards restart.max", async () => {
  const behavior = { preRun: () => JSON.parse("{") };
  const troupe = await lives().start(solo("s", { behavior, restart: { max: 0 } })(answering()));
  await expect.poll(async () => (await troupe.status("e")).phase).toBe("halted");
});

describe("what an agent remembers", () => {
  /** Asks once under each config, and gives the history that the last turn got and the last process's warnings. */
  async function askUnder(configs, options = { conversation: "c" }) {
    const life = lives();
    const backend = scriptedBackend(() => "ok");
    let warnings = [];
    for (const [index, config] of configs.entries()) {
      const troupe = await life.start(config(backend));
      warnings = heard(troupe, "warning");
      await troupe.ask("e", `${index}`, options);
      await troupe.close();
    }
    const asked = backend.calls.at(-1).history.filter((text) => text !== "ok");
    return { asked: asked.join(""), warnings: warnings.map(({ message }) => message) };
  }
  const board = (names) => switchboard(names, { default: names[0] });

  test.each([
    ["a solo's agent is renamed", [solo("a"), solo("b")], "0"],
    ["two names take turns", [solo("a"), solo("b"), solo("a"), solo("b")], "012"],
    ["a solo becomes a pool, and a solo again", [solo("a"), pool(2), solo("b")], "01"],
    ["a switchboard becomes a solo, and a switchboard again", [board("ab"), solo("s"), board("ab")], "01"],
  ])("is carried over when %s", async (_, configs, asked) => {
    expect(await askUnder(configs)).toEqual({ asked, warnings: [] });
  });

  test.each([
    ["one of several members is renamed", [board("ab"), board("xb")], '"a"', undefined],
    ["a nested member is renamed", [nesting(solo("s"), "n"), nesting(solo("s"), "m")], '"n/inner"', undefined],
    ["the default conversation no longer keeps its history", [solo("a"), pool(2)], '"a"', {}],
  ])("is named in a warning when %s, and is there when the config changes back", async (_, configs, name, options) => {
    expect(await askUnder(configs, options)).toEqual({ asked: "", warnings: [expect.stringContaining(name)] });
    expect((await askUnder([...configs, configs[0]], options)).asked).toBe("0");
  });

  test("causes no warning while the config stays the same", async () => {
    const config = nesting((backend) => ({ e: { agent: pipeline("a")(backend).e } }), "n");
    expect(await askUnder([config, config])).toEqual({ asked: "0", warnings: [] });
  });
});

test("a strategy's shared state outlasts a config whose strategy writes its own", async () => {
  const life = lives();
  const handoff = (backend) => ({ e: { strategy: "handoff", agents: named(backend, "ab") } });
  const backend = scriptedBackend(answer);
  for (const [config, options] of [[handoff, { agent: "b" }], [pool(2)], [handoff]]) {
    const troupe = await life.start(config(backend));
    await troupe.ask("e", "hi", { conversation: "c", ...options });
    await troupe.close();
  }
  expect(backend.calls.at(-1).agent).toBe("b");
});
