import { defineBackend } from "troupe";
import { scriptedBackend } from "troupe/testing";
import { expect, test, vi } from "vitest";
import { asleep, cautious, cluster, failure, query, solo } from "./cluster.ts";
import { until } from "./parts.mjs";

// Restate retries an invocation for good if one of its messages is over 32 MiB.

vi.setConfig({ testTimeout: 600_000 });

const megabytes = (count) => "x".repeat(count * 1_000_000);
const journaledParts = "SELECT id FROM sys_journal WHERE entry_type = 'Notification: Run' AND raw_length > 1000000";

test("a commit of any size is kept whole, even if its worker goes between its parts", async () => {
  const config = solo({ backend: "echo" });
  const { server, troupe, redeploy } = await cluster(config);
  // Quotes and pairs of surrogates fall on the cuts between its parts.
  const prompt = `${megabytes(2)}${'"😀'.repeat(100_000)}${megabytes(3.3)}`;
  let isAnswered = false;
  const asked = troupe.ask("s", prompt).finally(() => {
    isAnswered = true;
  });
  await until("a part is journaled", async () => isAnswered || (await query(server, journaledParts)).length > 0);
  await redeploy(config);
  const { token, text } = await asked;
  expect(text === `echo: ${prompt}`).toBe(true);
  expect((await troupe.request("s", token)).reply.text === text).toBe(true);
});

test("a repeat that comes as its request settles does not run it again, even if the worker goes", async () => {
  const backend = scriptedBackend();
  const config = solo({ backend });
  const { server, troupe, redeploy } = await cluster(config);
  const tell = () => troupe.tell("s", "go", { idempotencyKey: "k" });
  const token = await tell();
  // A large reply draws out the time between its commit and its record.
  (await backend.next()).respond(megabytes(4));
  const has = async (...keys) =>
    (await query(server, "SELECT key FROM state")).some(({ key }) => ["entry 1", ...keys].includes(key));
  await until("the commit has begun", async () => (await query(server, journaledParts)).length > 0 || has());
  const repeated = tell();
  await until("the report has begun", () => has("part 0"));
  await redeploy(config);
  expect([await repeated, backend.calls.length]).toEqual([token, 1]);
});

test("approvals are listed however large they are together, and an input that is too large is left out", async () => {
  const backend = scriptedBackend(async ({ turn, text }) => {
    await turn.approve({ callId: "c", tool: "pay", input: megabytes(Number(text)), needs: "approval" });
  });
  const { server, troupe } = await cluster(solo({ backend }));
  for (const size of ["11", "11.5", "12", "16"]) await troupe.tell("s", size, { conversation: size });
  await asleep(server);
  const listed = (await troupe.approvals()).map(({ conversation, input }) => [
    conversation,
    input.startsWith("x") ? input.length : input,
  ]);
  expect(Object.fromEntries(listed)).toEqual({
    11: 11_000_000,
    11.5: 11_500_000,
    12: 12_000_000,
    16: "[An input of over 15 MB is left out]",
  });
});

test("a reply that is too large fails, and its events and its record say where they are cut", async () => {
  const { troupe } = await cluster(solo({ backend: scriptedBackend([megabytes(19), "small"]) }));
  const events = [];
  const read = async () => {
    for await (const event of troupe.stream("s", "go")) events.push(event);
  };
  expect(await failure(read())).toMatchObject({ code: "store_error", message: expect.stringContaining("12 MB") });
  const { token, text } = events.find(({ type }) => type === "result");
  const { turns } = await troupe.request("s", token);
  expect([text, turns[0].text].map((cut) => cut.slice(-40))).toEqual(
    Array(2).fill(expect.stringMatching(/x… \[\d+ characters left out\]$/)),
  );
});

test("a conversation that has outgrown a message sleeps, and is woken by a large call", async () => {
  const backend = defineBackend({
    name: "hoarder",
    run: ({ checkpoint, emit }) => checkpoint(megabytes(34)) ?? emit({ type: "result", text: "ok" }),
  });
  const { server, troupe } = await cluster(solo({ backend }));
  expect((await troupe.ask("s", "hoard")).text).toBe("ok");
  await asleep(server);
  const [refusal] = await Promise.all([failure(troupe.ask("s", megabytes(7.5))), troupe.reset("s")]);
  expect(refusal.code).toBe("overloaded");
  await asleep(server);
  expect(await query(server, "SELECT key FROM state WHERE value_length > 100000")).toEqual([]);
});

test("what was saved in parts is remembered, and a large reply is given again for its key", async () => {
  const backend = scriptedBackend(() => megabytes(0.1));
  const { server, troupe } = await cluster(solo({ backend }));
  const ask = () => troupe.ask("s", `"😀${megabytes(3)}`, { idempotencyKey: "k" });
  const first = await ask();
  await asleep(server);
  expect(await ask()).toEqual(first);
  await troupe.ask("s", "next");
  expect(backend.calls.map(({ history }) => history[0]?.length)).toEqual([undefined, 3_000_003]);
});

test("many looks at a large open request are all answered", async () => {
  const { troupe } = await cluster(solo({ backend: cautious() }));
  const token = await troupe.tell("s", megabytes(2));
  await until("it waits", async () => (await troupe.approvals()).length);
  const records = await Promise.all(Array.from({ length: 12 }, () => troupe.request("s", token)));
  expect(records.map(({ status }) => status)).toEqual(Array(12).fill("pending"));
});
