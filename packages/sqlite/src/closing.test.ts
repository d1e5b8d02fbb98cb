import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure } from "../../core/test/stage.ts";
import { lives } from "../test/lives.ts";
import { answering, solo } from "../test/members.ts";

test("a drain or a wait that a close cuts short fails as retryable, and the next drain has every tell", async () => {
  const life = lives();
  const backend = scriptedBackend(({ text }) => (text === "slow" ? undefined : text));
  const troupe = await life.start(solo(backend));
  await troupe.wait("s", await troupe.tell("s", "quick"));
  const token = await troupe.tell("s", "slow");
  const calls = [troupe.drain("s"), troupe.wait("s", token), troupe.ask("s", "keyed", { idempotencyKey: "k" })];
  const errors = Promise.all(calls.map(failure));
  await flush();
  await troupe.close();
  expect(await errors).toMatchObject(Array(3).fill({ code: "stopped", retryable: true }));
  const drained = await (await life.start(solo(answering()))).drain("s");
  expect(drained.map(({ text }) => text)).toEqual(["quick", "s(slow)"]);
});
