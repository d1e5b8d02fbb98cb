// Calls that arrive at the replica `b` for a conversation that `a` owns.
import { defineFlow } from "troupe";
import { scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { pair } from "./pair.ts";
import { eventually, failure, replica } from "./replicas.ts";
import { sharedPostgres } from "./servers.ts";

const server = sharedPostgres();

async function eventsOf(stream, events = []) {
  for await (const event of stream) events.push(event);
  return events;
}

/** `a` has the default conversation, where the turn "hang" never ends. `turns` lists each turn with its replica. */
async function ownedByA() {
  const turns = [];
  const backendOn = (name) =>
    scriptedBackend(({ text }) => {
      turns.push(`${name} ${text}`);
      return name === "a" && text === "hang" ? undefined : text;
    });
  const replicas = await pair(server(), (name) => ({ s: { agent: { backend: backendOn(name) } } }));
  const hanging = await replicas.a.tell("s", "hang");
  await eventually(() => turns).toEqual(["a hang"]);
  return { ...replicas, turns, hanging };
}

test("each kind of command is applied once, though both replicas lose the acknowledgement of its commit", async () => {
  const done = [];
  const flow = defineFlow({
    async run(flow) {
      await flow.step("note", () => void done.push(flow.text));
      if (flow.text !== "wait") return flow.text;
      return `${await flow.waitForEvent("word")} ${await flow.waitForEvent("word")}`;
    },
  });
  const backend = scriptedBackend(async ({ text, turn }) => {
    done.push(text);
    if (text === "pay") await turn.approve({ callId: "c", tool: "pay", input: null, needs: "approval" });
    return undefined;
  });
  const { a, b, networkOfA, networkOfB } = await pair(server(), () => ({
    flow,
    agent: { agent: { backend, behavior: { onEvent: () => void done.push("event") } } },
  }));
  async function forwarded(call) {
    const losses = [networkOfB.loseAcknowledgement(/"commands"/), networkOfA.loseAcknowledgement(/"replies"/)];
    return (await Promise.all([call(), ...losses]))[0];
  }
  // A request with a signal stays in memory, so `a` keeps its conversation.
  const waiting = await a.tell("flow", "wait", { signal: new AbortController().signal });
  await b.wait("flow", await forwarded(() => b.tell("flow", "tell")));
  expect((await forwarded(() => b.ask("flow", "ask"))).text).toBe("ask");
  await forwarded(() => eventsOf(b.stream("flow", "stream")));
  await forwarded(() => b.sendEvent("flow", waiting, "word", "first"));
  await b.sendEvent("flow", waiting, "word", "second");
  expect((await b.wait("flow", waiting)).text).toBe("first second");

  const paying = await a.tell("agent", "pay");
  await eventually(() => b.approvals()).toHaveLength(1);
  const [{ id }] = await b.approvals();
  // A second decision would fail, and a second cancel would answer false.
  await forwarded(() => b.decide(id, { approve: true }));
  await forwarded(() => b.notify("agent", "ping"));
  const hanging = await a.tell("agent", "hang");
  expect(await forwarded(() => b.cancel("agent", paying))).toBe(true);
  await eventually(() => done.slice(-2).sort()).toEqual(["event", "hang"]);
  await forwarded(() => b.reset("agent"));
  expect((await failure(b.wait("agent", hanging))).code).toBe("cancelled");
  expect(done.sort()).toEqual(["ask", "event", "hang", "pay", "stream", "tell", "wait"]);
});

describe("a stream goes on when its conversation changes owner", () => {
  /** The turn begins on `a`, and only `b` finishes it. */
  async function streamFrom(caller) {
    const backendOn = (name) =>
      scriptedBackend(({ text, turn }) => {
        if (name === "b") return "from b";
        if (text === "go") turn.emit({ type: "text", text: "from a" });
        return undefined;
      });
    const replicas = await pair(server(), (name) => ({ s: { agent: { backend: backendOn(name) } } }));
    const before = await replicas.a.tell("s", "before");
    const events = [];
    const reading = eventsOf(replicas[caller].stream("s", "go"), events);
    await eventually(async () => (await replicas.a.requests("s")).items).toHaveLength(2);
    await replicas.a.cancel("s", before);
    await eventually(() => events).toMatchObject([{ text: "from a" }]);
    const seen = async () => (await reading).map(({ type, text }) => (type === "text" ? text : type));
    return { ...replicas, seen };
  }
  const wholeStream = ["from a", "discard", "from b", "usage", "result", "reply"];

  test("at a close of the owner", async () => {
    const { a, seen } = await streamFrom("b");
    await a.close();
    expect(await seen()).toEqual(wholeStream);
  });

  test("a tool call that had finished is not shown again, and one that had not is", async () => {
    const backendOn = (name) =>
      scriptedBackend(({ turn }) => {
        for (const id of ["finished", "running"]) {
          turn.emit({ type: "tool_use", id, name: "pay", input: null });
          if (name === "b" || id === "finished") turn.emit({ type: "tool_result", id, output: name, isError: false });
        }
        return name === "b" ? "paid" : undefined;
      });
    const { a, b } = await pair(server(), (name) => ({ s: { agent: { backend: backendOn(name) } } }));
    const events = [];
    const reading = eventsOf(b.watch("s", await a.tell("s", "pay")), events);
    await eventually(() => events).toHaveLength(3);
    await a.close();
    expect((await reading).flatMap(({ type, id }) => (id ? `${type} ${id}` : []))).toEqual([
      "tool_use finished",
      "tool_result finished",
      "tool_use running",
      "tool_use running",
      "tool_result running",
    ]);
  });

  test("when the owner is cut off", async () => {
    const { networkOfA, expireA, seen } = await streamFrom("b");
    const restore = networkOfA.blackHole();
    await expireA();
    expect(await seen()).toEqual(wholeStream);
    restore();
  });

  test("when the caller's own replica is cut off, which then has only the reply left to give", async () => {
    const { b, networkOfA, expireA, seen } = await streamFrom("a");
    const restore = networkOfA.blackHole();
    await expireA();
    await eventually(async () => (await b.history("s")).items).toHaveLength(2);
    restore();
    expect(await seen()).toEqual(["from a", "discard", "reply"]);
  });
});

test("a stream that is given up before the owner has accepted it is cancelled, and holds up no later call", async () => {
  const { b, networkOfA, commandCount } = await ownedByA();
  const restore = networkOfA.blackHole();
  const controller = new AbortController();
  const reading = failure(eventsOf(b.stream("s", "unwanted", { signal: controller.signal })));
  await eventually(commandCount).toBe(1);
  controller.abort();
  expect((await reading).code).toBe("cancelled");
  restore();
  await eventually(async () => (await b.history("s")).items).toMatchObject([
    { prompt: "unwanted", error: { code: "cancelled" } },
  ]);
  await eventually(commandCount).toBe(0);
});

describe("while a forwarded call waits for an owner that does not answer", () => {
  async function waitingTell() {
    const replicas = await ownedByA();
    const restore = replicas.networkOfA.blackHole();
    const call = { outcome: undefined, ended: undefined };
    call.ended = replicas.b.tell("s", "late").then(
      () => Object.assign(call, { outcome: "accepted" }),
      ({ code }) => Object.assign(call, { outcome: code }),
    );
    await eventually(replicas.commandCount).toBe(1);
    return { ...replicas, restore, call };
  }

  test("other tenants and conversations can read", async () => {
    const { b, restore, call } = await waitingTell();
    const tenant = b.forTenant("ann");
    await Promise.all([tenant.inbox("s"), tenant.drain("s"), tenant.requests("s"), tenant.conversations("s")]);
    await Promise.all([b.history("s", { conversation: "other" }), b.inbox("s", { conversation: "other" })]);
    expect(call.outcome).toBeUndefined();
    restore();
    expect((await call.ended).outcome).toBe("accepted");
  });

  test("close ends it and the reads behind it, and the owner never gets it", async () => {
    const { a, b, restore, call, commandCount } = await waitingTell();
    const inbox = b.inbox("s").catch(() => {});
    await b.close();
    await inbox;
    expect([(await call.ended).outcome, await commandCount()]).toEqual(["stopped", 0]);
    restore();
    expect((await a.requests("s")).items).toMatchObject([{ prompt: "hang" }]);
  });

  test("it fails if a failover has lost its command", async () => {
    const { sql, slotOfA, restore, call } = await waitingTell();
    const undo = "UPDATE troupe.replicas SET last_batch = last_batch - 2 WHERE slot <> $1";
    await sql(`WITH lost AS (DELETE FROM troupe.commands) ${undo}`, slotOfA);
    await eventually(() => call.outcome).toBe("store_error");
    restore();
  });

  test("it fails if another replica stops the ensemble meanwhile", async () => {
    const { b, url, expireA, restore, call, commandCount } = await waitingTell();
    const third = await replica({ store: url, ensembles: { s: { agent: { backend: "echo" } } } });
    const stopping = third.stop("s");
    await new Promise((resolve) => b.on("ensemble.stopped", resolve));
    await expireA();
    await stopping;
    await eventually(() => call.outcome).toBe("not_found");
    expect(await commandCount()).toBe(0);
    restore();
  });
});

test("a tenant reaches its own requests and approvals through any replica, and nobody else's", async () => {
  const backend = scriptedBackend(async ({ turn }) =>
    String((await turn.approve({ callId: "c", tool: "pay", input: null, needs: "approval" })).approve),
  );
  const { a, b } = await pair(server(), () => ({ s: { agent: { backend } } }));
  const options = { conversation: "same", idempotencyKey: "same" };
  const token = await a.forTenant("ann").tell("s", "pay", options);
  const [ann, bob] = [b.forTenant("ann"), b.forTenant("bob")];
  await eventually(() => ann.approvals()).toHaveLength(1);
  const [{ id }] = await ann.approvals();
  const refused = [
    bob.poll("s", token),
    bob.wait("s", token),
    bob.request("s", token),
    eventsOf(bob.watch("s", token)),
    bob.sendEvent("s", token, "word"),
    bob.decide(id, { approve: false }),
    a.forTenant("bob").decide(id, { approve: false }),
  ];
  expect((await Promise.all(refused.map(failure))).map(({ code }) => code)).toEqual(refused.map(() => "not_found"));
  expect(await bob.cancel("s", token)).toBe(false);
  await bob.reset("s", { conversation: "same" });
  await b.reset("s", { conversation: "same" });
  await ann.decide(id, { approve: true });
  expect((await ann.wait("s", token)).text).toBe("true");
  const pages = [bob.requests("s"), bob.conversations("s"), bob.history("s", { conversation: "same" })];
  expect((await Promise.all(pages)).flatMap(({ items }) => items)).toEqual([]);
  expect([await bob.approvals(), await bob.inbox("s"), await b.inbox("s")]).toEqual([[], [], []]);
  expect(await bob.tell("s", "pay", options)).not.toBe(token);
  expect(await ann.inbox("s")).toMatchObject([{ token }]);
});

test("stop also fails the requests that no replica has had room for", async () => {
  const config = {
    store: await server().createDatabase(),
    ensembles: { s: { agent: { backend: scriptedBackend() } } },
  };
  const first = await replica(config);
  const told = Array.from({ length: 70 }, (_, index) => first.tell("s", "hang", { conversation: `c${index}` }));
  await Promise.all(told);
  await first.close();
  const second = await replica({ ...config, limits: { maxQueued: 10 } });
  await second.stop("s");
  expect((await second.inbox("s")).map(({ error }) => error.code)).toEqual(told.map(() => "stopped"));
});

test("a stop that is overtaken by close ends", async () => {
  const { b } = await pair(server(), () => ({ s: { agent: { backend: "echo" } } }));
  const closed = new Promise((resolve) => b.on("ensemble.stopped", () => resolve(b.close())));
  const stopping = b.stop("s").then(
    () => "stopped",
    ({ code }) => code,
  );
  await closed;
  expect(await stopping).toBe("stopped");
});

test("a reset is not made again if its owner is lost while the agents stop", async () => {
  let hasBegunToStop = false;
  let letStop = () => {};
  const onStop = () =>
    new Promise<void>((resolve) => {
      hasBegunToStop = true;
      letStop = resolve;
    });
  const { a, b, networkOfA, expireA } = await pair(server(), (name) => ({
    s: { agent: { backend: scriptedBackend(() => undefined), behavior: name === "a" ? { onStop } : {} } },
  }));
  await a.tell("s", "before");
  const resetting = b.reset("s");
  await eventually(() => hasBegunToStop).toBe(true);
  const after = await a.tell("s", "after", { delayMs: 600_000 });
  const restore = networkOfA.blackHole();
  await expireA();
  await resetting;
  restore();
  letStop();
  expect((await b.poll("s", after)).status).toBe("pending");
});
