// A replica loses its leases while a call is on its way through the engine, as happens when its process is frozen.
import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import { eventually, replica } from "./replicas.ts";
import { proxy, query, sharedPostgres } from "./servers.ts";

const server = sharedPostgres();
const KEY_LOOKUP = /key_id = /;

/** `slow` reaches the database through `network`. `expire` does to it what the others do to a replica that is silent. */
async function twoReplicas(ensembleFor) {
  const url = await server().createDatabase();
  const network = await proxy(url);
  const open = (store, name) => replica({ store, ensembles: { s: ensembleFor(name) } });
  const slow = await open(network.url, "slow");
  const [{ slot }] = await query(url, "SELECT slot FROM troupe.replicas");
  const other = await open(url, "other");
  const isExpired = async () => (await query(url, "SELECT expired FROM troupe.replicas WHERE slot = $1", [slot]))[0];
  return {
    slow,
    other,
    network,
    expire: () => query(url, "SELECT troupe.expire($1) FROM set_config('search_path', 'troupe', true)", [slot]),
    rejoined: () => eventually(isExpired).toEqual({ expired: false }),
    commands: async () => (await query(url, "SELECT id FROM troupe.commands")).length,
  };
}

const prompts = async (troupe) => (await troupe.requests("s")).items.map(({ prompt }) => prompt).sort();
const echo = () => ({ agent: { backend: "echo" } });
/** On `slow` this never answers "hang", which keeps the conversation there. */
const hangsOnSlow = (name) => scriptedBackend(({ text }) => (name === "slow" && text === "hang" ? undefined : text));

test.for([{ ephemeral: true }, { conversation: "ann" }])(
  "a key that was looked up under a lost lease is looked up again, with %o",
  async (where) => {
    const { slow, other, network, expire, rejoined } = await twoReplicas(echo);
    const options = { ...where, idempotencyKey: "order-1" };
    const delayed = network.delayAnswer(KEY_LOOKUP);
    const late = slow.tell("s", "once", options);
    const deliver = await delayed;
    await expire();
    const { token } = await other.ask("s", "once", options);
    await other.close();
    await rejoined();
    deliver();
    expect(await late).toBe(token);
    expect(await prompts(slow)).toEqual(["once"]);
  },
);

test("a request whose conversation has moved to another replica follows it there", async () => {
  const backend = scriptedBackend(({ text }) => (text === "hang" ? undefined : text));
  const { slow, other, network, expire, rejoined } = await twoReplicas(() => ({ agent: { backend } }));
  const delayed = network.delayAnswer(KEY_LOOKUP);
  const late = slow.tell("s", "late", { idempotencyKey: "order-1" });
  const deliver = await delayed;
  await expire();
  await other.tell("s", "hang");
  await rejoined();
  deliver();
  await late;
  expect(await prompts(other)).toEqual(["hang", "late"]);
});

test("a forwarded request that its former owner was still checking is accepted once", async () => {
  let finishCheck: (() => void) | undefined;
  const check = (name, { isSlow }) =>
    name === "other" ||
    !isSlow ||
    new Promise((resolve) => {
      finishCheck = () => resolve(true);
    });
  const { slow, other, network, expire, rejoined } = await twoReplicas((name) => ({
    agent: { backend: hangsOnSlow(name) },
    contextSchema: z.object({ isSlow: z.boolean().optional() }).refine(async (context) => check(name, context)),
  }));
  await slow.tell("s", "hang");
  const forwarded = other.ask("s", "once", { context: { isSlow: true } });
  await eventually(() => finishCheck).toBeDefined();
  const restore = network.blackHole();
  await expire();
  await forwarded;
  await other.close();
  restore();
  await rejoined();
  await slow.ask("s", "before");
  finishCheck?.();
  await slow.ask("s", "after");
  expect(await prompts(slow)).toEqual(["after", "before", "hang", "once"]);
});

test("a forwarded event that was waiting at its former owner is handled once", async () => {
  const { slow, other, network, expire, rejoined, commands } = await twoReplicas((name) => ({
    agent: { backend: hangsOnSlow(name), behavior: { onEvent: () => ({ prompt: "event" }) } },
  }));
  await slow.tell("s", "hang");
  // The calls to an ensemble keep their order, so the event waits behind this lookup.
  const delayed = network.delayAnswer(KEY_LOOKUP);
  const ahead = slow.tell("s", "ahead", { ephemeral: true, idempotencyKey: "order-1" });
  const deliver = await delayed;
  const notified = other.notify("s", "ping");
  await eventually(commands).toBe(1);
  const polls = network.statements + 2;
  await eventually(() => network.statements).toBeGreaterThan(polls);
  const restore = network.blackHole();
  await expire();
  await notified;
  await other.ask("s", "before");
  await other.close();
  restore();
  await rejoined();
  deliver();
  await ahead;
  await slow.ask("s", "after");
  await slow.ask("s", "last");
  expect((await prompts(slow)).filter((prompt) => prompt === "event")).toEqual(["event"]);
});

test.for(["approvals", "decide"])(
  "%s at a former owner does not find what the new owner has decided",
  async (method) => {
    const backend = scriptedBackend(async ({ turn }) =>
      String((await turn.approve({ callId: "c", tool: "pay", input: null, needs: "approval" })).approve),
    );
    const { slow, other, network, expire } = await twoReplicas(() => ({ agent: { backend } }));
    const token = await slow.tell("s", "pay");
    await eventually(() => other.approvals()).toHaveLength(1);
    const [{ id }] = await slow.approvals();
    // Queries still get through, but `slow` does not yet hear that it has expired.
    const deliver = await network.delayAnswer(/exchange/);
    await expire();
    await other.decide(id, { approve: false });
    const found =
      method === "approvals"
        ? slow.approvals().then(({ length }) => length > 0)
        : slow.decide(id, { approve: true }).then(
            () => true,
            () => false,
          );
    for (let n = 0; n < 3; n++) await other.poll("s", token);
    deliver();
    expect(await found).toBe(false);
    expect((await other.wait("s", token)).text).toBe("false");
  },
);

test.for([
  { method: "sendEvent", args: ["go", "sent"], outcome: "sent" },
  { method: "cancel", args: [], outcome: "cancelled" },
])("$method at a former owner reaches a request that the new owner has accepted", async ({ method, args, outcome }) => {
  const { slow, other, network, expire } = await twoReplicas(() => ({
    strategy: "flow",
    run: (flow) => flow.waitForEvent("go"),
  }));
  // A caller that waits keeps the conversation in memory.
  slow.ask("s", "first").catch(() => {});
  await eventually(() => prompts(other)).toEqual(["first"]);
  const deliver = await network.delayAnswer(/exchange/);
  await expire();
  const token = await other.tell("s", "second");
  const called = slow[method]("s", token, ...args);
  called.catch(() => {});
  for (let n = 0; n < 20; n++) await other.poll("s", token);
  deliver();
  expect(await called).not.toBe(false);
  expect(
    await other.wait("s", token).then(
      ({ text }) => text,
      ({ code }) => code,
    ),
  ).toBe(outcome);
});
