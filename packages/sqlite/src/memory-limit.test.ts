import { defineBackend } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { failure, heard } from "../../core/test/stage.ts";
import { lives } from "../test/lives.ts";

const maxMemoryBytes = 2_000_000;
const config = { limits: { maxMemoryBytes } };
const large = (index, size = 50_000) => `${index} `.padEnd(size, "x");
const never = () => new Promise(() => {});
const echo = { agent: { backend: "echo" } };

/** Keeps every prompt in its session, and answers with their number. */
const remembering = defineBackend({
  name: "remembering",
  async run(turn) {
    const session = [...(turn.session ?? []), turn.text];
    turn.checkpoint(session);
    turn.emit({ type: "result", text: String(session.length) });
  },
});

/** How many times `send` is accepted before it is refused as overloaded. */
async function accepted(send, most = 150) {
  for (let count = 0; count < most; count++) {
    const error = await send(count).then(
      () => undefined,
      (thrown) => thrown,
    );
    if (!error) continue;
    expect(error).toMatchObject({ code: "overloaded", retryable: true });
    expect(error.message).toContain("limits.maxMemoryBytes");
    return count;
  }
  return Infinity;
}

/** Expects a count of inputs of 50 KB that is within the limit, and uses a good part of it. */
const expectBounded = (count) => expect(count).toSatisfy((n) => n >= 8 && n <= maxMemoryBytes / 50_000);

async function allPages(read) {
  const pages = [await read(undefined)];
  while (pages.at(-1).next) pages.push(await read(pages.at(-1).next));
  return pages;
}

describe.each([
  ["without a store", false],
  ["with a store", undefined],
])("%s", (_, store) => {
  const start = (ensembles) => lives().start(ensembles, { config, store });

  test.each([
    ["text", (index) => [large(index)]],
    ["an image", (index) => [[{ type: "image", mediaType: "image/png", data: "A".repeat(50_000 + index * 4) }]]],
    ["messages", (index) => ["hi", { messages: [{ role: "user", content: large(index) }] }]],
    ["a context", (index) => ["hi", { context: { notes: large(index) } }]],
    ["a context of many small values", () => ["hi", { context: { list: Array.from({ length: 800 }, () => ({})) } }]],
  ])("tells with %s fill one budget for all ensembles, and cancelling gives it all back", async (_, argsFor) => {
    const stuck = { agent: { backend: scriptedBackend() } };
    const troupe = await start({ a0: stuck, a1: stuck, a2: stuck });
    const counts = [];
    for (let round = 0; round < 4; round++) {
      const told = [];
      const tell = async (index) => told.push([`a${index % 3}`, await troupe.tell(`a${index % 3}`, ...argsFor(index))]);
      counts.push(await accepted(tell));
      for (const [name, token] of told) await troupe.cancel(name, token);
    }
    expectBounded(counts[0]);
    // The first round creates the conversations and their agents, which stay.
    expect(counts[0] - counts[1]).toBeOneOf([0, 1]);
    expect(counts.slice(1)).toEqual([counts[1], counts[1], counts[1]]);
  });

  test("a tenant who has filled the memory leaves room for the others, and their results", async () => {
    const troupe = await start({ a: { agent: { backend: scriptedBackend() } }, echo });
    const [ann, bob] = [troupe.forTenant("ann"), troupe.forTenant("bob")];
    const token = await bob.tell("echo", large("bob"));
    expectBounded(await accepted((index) => ann.tell("a", large(index))));
    expect(await accepted((index) => bob.tell("a", large(index)))).toSatisfy((n) => n >= 2 && n < 8);
    expect((await troupe.forTenant("cy").ask("echo", "hi")).text).toBe("echo: hi");
    expect((await failure(ann.tell("a", large(0)))).code).toBe("overloaded");
    expect((await bob.poll("echo", token)).status).toBe("completed");
  });

  test("a prompt that can never fit is refused for good", async () => {
    const troupe = await start({ echo });
    const error = await failure(troupe.ask("echo", large(0, maxMemoryBytes)));
    expect(error).toMatchObject({
      code: "overloaded",
      retryable: false,
      message: expect.stringContaining("Send less"),
    });
    expect((await troupe.ask("echo", "hi")).text).toBe("echo: hi");
  });

  test("notifications count until they are handled, or their conversation is reset", async () => {
    const life = lives();
    const withHandler = (onEvent) => ({ agent: { backend: "echo", behavior: { onEvent } } });
    const troupe = await life.start({ deaf: withHandler(never), quick: withHandler(() => {}) }, { config, store });
    expect(await accepted((index) => troupe.notify("quick", large(index)).then(flush), 60)).toBe(Infinity);
    const count = await accepted((index) => troupe.notify("deaf", large(index)));
    expectBounded(count);
    const reset = troupe.reset("deaf");
    await flush();
    await life.clock.advance(10_000);
    await reset;
    expect(await accepted((index) => troupe.notify("deaf", large(index)))).toBe(count);
  });

  test("a full troupe still takes the event that lets a flow finish", async () => {
    const troupe = await start({
      f: { strategy: "flow", run: (flow) => flow.waitForEvent("go") },
      a: { agent: { backend: scriptedBackend() } },
    });
    const token = await troupe.tell("f", "hi");
    const waiting = troupe.wait("f", token);
    await accepted((index) => troupe.tell("a", large(index)));
    await accepted(() => troupe.tell("a", "small"));
    await troupe.sendEvent("f", token, "go", "done");
    expect((await waiting).text).toBe("done");
  });

  test("a flow's early events count", async () => {
    const troupe = await start({ f: { strategy: "flow", run: never } });
    const token = await troupe.tell("f", "hi");
    expectBounded(await accepted((index) => troupe.sendEvent("f", token, "early", large(index))));
  });

  test("large records and results come in parts, and none is skipped", async () => {
    const troupe = await start({ echo });
    const tokens = [];
    for (let index = 0; index < 6; index++) {
      tokens.push(await troupe.tell("echo", large(index, 45_000)));
      await troupe.wait("echo", tokens[index]);
    }
    const history = await allPages((after) => troupe.history("echo", { after }));
    const requests = await allPages((after) => troupe.requests("echo", { after }));
    const tokensIn = (pages) => pages.flatMap(({ items }) => items.map(({ token }) => token));
    expect([tokensIn(history), tokensIn(requests)]).toEqual([tokens, tokens.toReversed()]);
    expect(Math.min(history.length, requests.length)).toBeGreaterThan(1);
  });
});

describe("without a store", () => {
  const start = (ensembles) => lives().start(ensembles, { config, store: false });

  test("new conversations are refused, and the others remember and go on", async () => {
    const troupe = await start({ r: { agent: { backend: remembering } } });
    const open = (index) => troupe.ask("r", large(index), { conversation: `c${index}` });
    const count = await accepted(open);
    expectBounded(count);
    expect((await troupe.ask("r", "more", { conversation: "c0" })).text).toBe("2");
    expect((await failure(troupe.fork("r", { conversation: "c1", to: "copy" }).then(() => open(99)))).code).toBe(
      "overloaded",
    );
    for (const conversation of ["c1", "c2", "c3"]) await troupe.reset("r", { conversation });
    expect((await open(count)).text).toBe("1");
  });

  test("one conversation cannot grow past the limit", async () => {
    const troupe = await start({ r: { agent: { backend: remembering } } });
    const ask = async (index) => troupe.ask("r", large(index, 10_000)).then(() => index < 300 && ask(index + 1));
    expect(await failure(ask(0))).toMatchObject({ code: "overloaded", message: expect.stringContaining("reset") });
  });

  test("the oldest records and results make room, and that is reported", async () => {
    const troupe = await start({ echo });
    const warnings = heard(troupe, "warning");
    const tokens = [];
    for (let index = 0; index < 100; index++) {
      tokens.push(await troupe.tell("echo", large(index)));
      await flush();
    }
    expect((await failure(troupe.poll("echo", tokens[0]))).code).toBe("expired");
    const inbox = await troupe.inbox("echo");
    const drained = await troupe.drain("echo");
    expect([inbox.length > 0, drained.length > 0]).toEqual([true, true]);
    expectBounded(inbox.length + drained.length);
    expect([...inbox, ...drained].map(({ token }) => token)).toEqual(tokens.slice(drained.missed));
    expect(warnings).toMatchObject([{ ensemble: "echo", message: expect.stringContaining("maxMemoryBytes") }]);
  });

  test("a stopped ensemble holds nothing", async () => {
    const troupe = await start({ a: { agent: { backend: scriptedBackend() } }, echo });
    const fill = () => accepted((index) => troupe.tell("a", large(index)));
    const count = await fill();
    await troupe.reset("a");
    for (let index = 0; index < 30; index++) await troupe.wait("echo", await troupe.tell("echo", large(index)));
    await troupe.stop("echo");
    expect(await fill()).toBe(count);
  });

  test("one tenant's kv entries do not push out another's", async () => {
    const troupe = await start({ echo });
    await troupe.forTenant("bob").kv.set("mine", "kept");
    for (let index = 0; index < 30; index++) await troupe.forTenant("ann").kv.set(`k${index}`, large(index));
    const read = (tenant, key) => troupe.forTenant(tenant).kv.get(key);
    expect([await read("bob", "mine"), await read("ann", "k0"), await read("ann", "k29")]).toEqual([
      "kept",
      undefined,
      large(29),
    ]);
  });
});

describe("with a store", () => {
  test("idle conversations of any ensemble leave memory, and come back whole", async () => {
    const agent = { backend: remembering };
    const troupe = await lives().start(
      { r0: { agent }, r1: { agent }, a: { agent: { backend: scriptedBackend() } } },
      { config },
    );
    for (const turn of ["1", "2"]) {
      for (let index = 0; index < 50; index++)
        expect((await troupe.ask(`r${index % 2}`, large(index), { conversation: `c${index}` })).text).toBe(turn);
    }
    expectBounded(await accepted((index) => troupe.tell("a", large(index))));
  });

  test("delayed tells wait on disk, and are all answered in order", async () => {
    const life = lives();
    const troupe = await life.start({ echo }, { config });
    const tokens = [];
    for (let index = 0; index < 60; index++)
      tokens.push(await troupe.tell("echo", large(index), { delayMs: 1000 + index }));
    await life.clock.advance(2000);
    await troupe.wait("echo", tokens.at(-1));
    expect(await failure(troupe.drain("echo"))).toMatchObject({
      code: "overloaded",
      message: expect.stringContaining("inbox"),
    });
    const parts = [];
    while (parts.at(-1)?.length !== 0) parts.push(await troupe.inbox("echo"));
    expect(parts.flat().map(({ token, status }) => [token, status])).toEqual(
      tokens.map((token) => [token, "completed"]),
    );
    expect(parts.length).toBeGreaterThan(5);
  });
});

test("maxMemoryBytes cannot be set on one ensemble", async () => {
  const error = await failure(lives().start({ echo: { ...echo, limits: { maxMemoryBytes } } }));
  expect(error).toMatchObject({ code: "invalid_config", message: expect.stringContaining("top-level limits") });
});

test("running turns count towards the limit however short their prompts are, until they end", async () => {
  const ensembles = { e: { agent: { backend: "echo", delayMs: 500_000 } } };
  const troupe = await lives().start(ensembles, {
    config: { store: undefined, limits: { maxMemoryBytes: 1_000_000 } },
  });
  async function fillAndCancel() {
    const tokens = [];
    for (let index = 0; index < 200; index++) {
      const token = await troupe.tell("e", "hi", { ephemeral: true }).catch(() => undefined);
      if (token === undefined) break;
      tokens.push(token);
    }
    for (const token of tokens) await troupe.cancel("e", token);
    return tokens.length;
  }
  // Each of these requests takes about 17 KB of heap.
  for (const accepted of [await fillAndCancel(), await fillAndCancel()]) {
    expect(accepted).toBeGreaterThan(40);
    expect(accepted).toBeLessThan(60);
  }
});
