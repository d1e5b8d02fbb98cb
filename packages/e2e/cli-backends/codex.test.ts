import { spawnProcess } from "troupe";
import { expect, test } from "vitest";
import { toolCall } from "./model-server.ts";
import { eventsOf, sandbox } from "./sandbox.ts";

test("takes error lines for warnings when the turn then succeeds", async () => {
  const { server, solo, keepAs } = await sandbox();
  server.answer([{ status: 500, error: { message: "Boom" } }, "Got there."]);
  const events = await eventsOf((await solo("codex", { maxRetries: 1 })).stream("cli", "Hi."));

  const warnings = events.flatMap(({ type, message }) => (type === "warning" ? message : []));
  expect(warnings).toContainEqual(expect.stringContaining("Reconnecting"));
  expect(events.at(-1).reply).toMatchObject({ text: "Got there.", cost: null });
  keepAs("codex-retry");
});

test("gives the tool calls of each turn ids of their own", async () => {
  const { server, solo } = await sandbox();
  const look = toolCall("exec_command", { cmd: "ls" });
  server.answer([look, "One.", look, "Two."]);
  const troupe = await solo("codex", { sandbox: "danger-full-access" });
  const events = [...(await eventsOf(troupe.stream("cli", "A."))), ...(await eventsOf(troupe.stream("cli", "B.")))];
  expect(new Set(events.flatMap(({ type, id }) => (type === "tool_use" ? id : []))).size).toBe(2);
});

test("does not go on in the new thread that codex starts for an id that is no UUID", async () => {
  const { server, solo } = await sandbox();
  server.answer(["Hello."]);
  const spawn = (request) =>
    spawnProcess({
      ...request,
      args: request.args.map((arg, at, all) => (all[at - 1] === "resume" ? "no-uuid" : arg)),
    });
  const troupe = await solo("codex", { spawn });
  await troupe.ask("cli", "Hi.");
  await expect(troupe.ask("cli", "Still there?")).rejects.toMatchObject({ code: "not_found" });
});

test("takes the next turn after a first prompt that was over its limit", async () => {
  const { server, solo, keepAs } = await sandbox();
  server.answer(["Hello."]);
  const troupe = await solo("codex");
  await expect(troupe.ask("cli", "x".repeat(2 ** 20 + 1))).rejects.toMatchObject({ code: "context_overflow" });
  expect((await troupe.ask("cli", "Hi.")).text).toBe("Hello.");
  keepAs("codex-too-large");
});

test("counts the turn after an overflow, at which codex starts its count again", async () => {
  const { server, solo } = await sandbox();
  server.answer(["One.", { status: 400, error: { message: "Too long", code: "context_length_exceeded" } }, "Three."]);
  const troupe = await solo("codex");
  await troupe.ask("cli", "One.");
  await expect(troupe.ask("cli", "Two.")).rejects.toMatchObject({ code: "context_overflow" });
  const { usage } = await troupe.ask("cli", "Three.");
  expect(usage.inputTokens).toBe(100 * (server.requests.length - 2));
});

test("counts what a failed turn had used with the next", async () => {
  const { server, solo } = await sandbox();
  server.answer([toolCall("exec_command", { cmd: "ls" }), { status: 500, error: { message: "Boom" } }, "Two."]);
  const troupe = await solo("codex");
  await expect(troupe.ask("cli", "One.")).rejects.toMatchObject({ partial: { usage: { inputTokens: 0 } } });
  expect((await troupe.ask("cli", "Two.")).usage.inputTokens).toBe(200);
});
