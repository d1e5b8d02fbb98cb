import { copyFileSync, renameSync, rmSync } from "node:fs";
import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, heard } from "../../core/test/stage.ts";
import { lives } from "../test/lives.ts";
import { answering, solo } from "../test/members.ts";

test.each([
  ["is deleted", (path) => rmSync(path)],
  ["loses its log", (path) => rmSync(`${path}-wal`)],
  [
    "is replaced",
    (path) => {
      copyFileSync(path, `${path}.copy`);
      renameSync(`${path}.copy`, path);
    },
  ],
])("a store that %s while in use refuses new requests, and warns once", async (_, lose) => {
  const life = lives();
  const backend = answering();
  const troupe = await life.start(solo(backend));
  const warnings = heard(troupe, "warning");
  lose(life.path);
  const refusal = {
    code: "store_error",
    retryable: true,
    message: expect.stringContaining("moved, deleted or replaced"),
  };
  expect([await failure(troupe.tell("s", "1")), await failure(troupe.ask("s", "2"))]).toMatchObject([refusal, refusal]);
  expect([backend.calls, warnings]).toMatchObject([[], [{ message: refusal.message }]]);
});

test("a store that is moved away and back keeps what was finished meanwhile, and takes requests again", async () => {
  const life = lives();
  const backend = scriptedBackend();
  const troupe = await life.start(solo(backend));
  const warnings = heard(troupe, "warning");
  const token = await troupe.tell("s", "1");
  const call = await backend.next();
  renameSync(life.path, `${life.path}.away`);
  call.respond("done");
  await troupe.wait("s", token);
  expect(warnings).toMatchObject([{ message: expect.stringContaining(life.path) }]);
  renameSync(`${life.path}.away`, life.path);
  await troupe.tell("s", "2");
  await life.crash();
  const drained = await (await life.start(solo(answering()))).drain("s");
  expect(drained.map(({ text }) => text)).toEqual(["done", "s(2)"]);
});

test("a backup that is restored beside the old log is refused with the log's name, and opens without it", async () => {
  const life = lives();
  const first = await life.start(solo(answering()));
  const token = await first.tell("s", "kept");
  await first.wait("s", token);
  await first.close();
  const backup = `${life.path}.backup`;
  copyFileSync(life.path, backup);
  const second = await life.start(solo(answering()));
  for (let count = 0; count < 30; count++) await second.ask("s", "x".repeat(60_000), { ephemeral: true });
  await life.crash();
  copyFileSync(backup, life.path);
  expect((await failure(life.start(solo(answering())))).message).toContain(`${life.path}-wal`);
  for (const suffix of ["-wal", "-shm"]) rmSync(life.path + suffix, { force: true });
  expect((await (await life.start(solo(answering()))).wait("s", token)).text).toBe("s(kept)");
});
