import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, stage } from "../../test/stage.ts";

const cautious = () =>
  scriptedBackend(async ({ text, turn }) => {
    if (!text.startsWith("pay")) return text === "busy" ? undefined : text;
    const decision = await turn.approve({ callId: "c1", tool: "pay", input: { text }, needs: "approval" });
    return text === "pay and hang" ? undefined : JSON.stringify(decision);
  });

test("an approval shows in the stream and the list, and the turn goes on after decide", async () => {
  const { troupe } = await stage({
    inner: { agent: { name: "a", backend: cautious() } },
    outer: { agent: { ensemble: "inner" } },
  });
  let text = "";
  for await (const event of troupe.stream("outer", "pay", { conversation: "ann" })) {
    if (event.type === "reply") text = event.reply.text;
    if (event.type !== "approval") continue;
    expect(await troupe.approvals()).toEqual([event.approval]);
    expect(event.approval).toMatchObject({
      ensemble: "outer",
      conversation: "ann",
      agent: "inner/a",
      token: event.token,
      tool: "pay",
    });
    await troupe.decide(event.approval.id, { approve: false, reason: "too much" });
    expect((await failure(troupe.decide(event.approval.id, { approve: true }))).code).toBe("not_found");
  }
  expect(JSON.parse(text)).toEqual({ approve: false, reason: "too much" });
});

test("the watchdog stands still while it waits, and goes on with what was left", async () => {
  const { troupe, clock } = await stage({ a: { agent: { backend: cautious(), turnTimeoutMs: 100 } } });
  const token = await troupe.tell("a", "pay and hang");
  await clock.advance(60_000);
  await troupe.decide((await troupe.approvals())[0].id, { approve: true });
  await clock.advance(99);
  expect((await troupe.poll("a", token)).status).toBe("pending");
  await clock.advance(1);
  expect((await troupe.poll("a", token)).error.code).toBe("timeout");
});

test("it is denied at approvalTimeoutMs, and withdrawn by a cancel", async () => {
  const { troupe, clock } = await stage({ a: { agent: { backend: cautious() } } });
  const asked = troupe.ask("a", "pay");
  await clock.advance(24 * 60 * 60_000);
  expect(JSON.parse((await asked).text).approve).toBe(false);
  const token = await troupe.tell("a", "pay");
  await flush();
  await troupe.cancel("a", token);
  await flush();
  expect([await troupe.approvals(), clock.pending]).toEqual([[], 0]);
});

test.each(["inner", "outer"])("it holds no running slot of %s while it waits, and needs one to go on", async (name) => {
  const backend = cautious();
  const limits = { maxRunning: 1 };
  const { troupe } = await stage({
    inner: { agent: { backend }, limits },
    outer: { agent: { ensemble: "inner" }, limits },
  });
  const paying = await troupe.tell(name, "pay", { conversation: "x" });
  await troupe.tell(name, "busy", { conversation: "y" });
  await backend.next();
  const busy = await backend.next();
  await troupe.decide((await troupe.approvals())[0].id, { approve: true });
  await flush();
  expect((await troupe.poll(name, paying)).status).toBe("pending");
  busy.respond("done");
  expect((await troupe.wait(name, paying)).text).toBe('{"approve":true}');
});
