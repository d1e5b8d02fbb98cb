import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { failure, heard } from "../../core/test/stage.ts";
import { lives } from "../test/lives.ts";

const cautious = () =>
  scriptedBackend(async ({ text, turn, history }) => {
    if (text === "pay") await turn.approve({ callId: "c", tool: "pay", input: null, needs: "approval" });
    return JSON.stringify([turn.tenant, ...history.slice(0, 1)]);
  });
const config = () => ({ inner: { agent: { backend: cautious() } }, s: { agent: { ensemble: "inner" } } });

describe.each([
  ["in memory", { store: false }],
  ["with a store", {}],
])("tenants %s", (_, options) => {
  async function tenants(ensembles = config()) {
    const owner = await lives().start(ensembles, options);
    // One name begins like the other, so that a comparison by prefix would mix them up.
    return { owner, ann: owner.forTenant("ann"), anna: owner.forTenant("anna") };
  }

  test("have their own conversations, keys and inboxes", async () => {
    const { owner, ann, anna } = await tenants();
    const shared = { conversation: "chat", idempotencyKey: "k" };
    const tokens = [
      await ann.tell("s", "a", shared),
      await anna.tell("s", "b", shared),
      await owner.tell("s", "c", shared),
    ];
    await ann.tell("s", "a2", { conversation: "chat" });
    await ann.tell("s", "a3", { ephemeral: true });
    await anna.ask("s", "b2");
    expect((await owner.drain("s")).map(({ token }) => token)).toEqual([tokens[2]]);
    expect((await ann.drain("s")).map(({ text }) => text)).toEqual(['["ann"]', '["ann","a"]', '["ann"]']);
    expect(await Promise.all([owner, ann, anna].map(async (who) => (await who.conversations("s")).items))).toEqual([
      ["chat"],
      ["chat"],
      ["chat", "default"],
    ]);
    expect((await anna.conversations("s", { after: "chat" })).items).toEqual(["default"]);
    expect((await anna.requests("s")).items.map(({ prompt }) => prompt)).toEqual(["b2", "b"]);
    expect([(await owner.requests("s")).items.length, (await ann.status("s")).conversations]).toEqual([6, 1]);
    await ann.reset("s", { conversation: "chat" });
    expect((await anna.history("s", { conversation: "chat" })).items).toMatchObject([{ prompt: "b" }]);
  });

  test("cannot see or touch each other's tokens, approvals, telemetry or shelf", async () => {
    const { owner, ann, anna } = await tenants();
    const [own, foreign] = [heard(ann, "turn.event"), heard(anna, "turn.event")];
    const token = await ann.tell("s", "pay");
    await expect.poll(() => ann.approvals()).toHaveLength(1);
    const [{ id, tenant }] = await owner.approvals();
    const attempts = () =>
      Promise.all(
        [
          anna.poll("s", token),
          anna.wait("s", token),
          anna.request("s", token),
          anna.decide(id, { approve: true }),
        ].map(failure),
      );
    expect((await attempts()).map(({ code }) => code)).toEqual(Array(4).fill("not_found"));
    expect([tenant, await anna.approvals(), await anna.cancel("s", token), (await anna.status("s")).running]).toEqual([
      "ann",
      [],
      false,
      0,
    ]);
    await ann.decide(id, { approve: true });
    await ann.wait("s", token);
    expect((await attempts()).map(({ code }) => code)).toEqual(Array(4).fill("not_found"));
    expect([own.length > 0, foreign]).toEqual([true, []]);

    await ann.shelf.set("k", { n: 1 });
    expect([await ann.shelf.get("k"), await anna.shelf.get("k")]).toEqual([{ n: 1 }, undefined]);
    await ann.shelf.set("k", undefined);
    expect(await ann.shelf.get("k")).toBeUndefined();
  });

  test("cannot run the troupe, and their agents act for them", async () => {
    const behavior = { onResponse: ({ tell }) => tell("s", "relayed") };
    const { owner, ann } = await tenants({ ...config(), relay: { agent: { backend: "echo", behavior } } });
    for (const call of [ann.stop("s"), ann.close(), ann.start({ name: "x", agent: { backend: "echo" } })].map(failure))
      expect((await call).code).toBe("auth");
    expect((await failure(ann.ask("s", "hi", { tenant: "anna" }))).code).toBe("invalid_input");
    await ann.ask("relay", "hi");
    expect([await owner.drain("s"), await ann.drain("s")]).toMatchObject([[], [{ text: '["ann"]' }]]);
  });
});

test("a tenant's work and shelf are still its own after a crash", async () => {
  const life = lives();
  const before = (await life.start(config())).forTenant("ann");
  await before.tell("s", "pay", { ephemeral: true });
  await before.shelf.set("k", 1);
  await expect.poll(() => before.approvals()).toHaveLength(1);
  await life.crash();
  const owner = await life.start(config());
  const ann = owner.forTenant("ann");
  await ann.decide((await ann.approvals())[0].id, { approve: true });
  await flush();
  expect([await owner.drain("s"), await ann.drain("s"), await ann.shelf.get("k")]).toMatchObject([
    [],
    [{ text: '["ann"]' }],
    1,
  ]);
});
