import { appendFileSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { spawnProcess } from "troupe";
import { expect, test } from "vitest";
import { toolCall, userTexts } from "./model-server.ts";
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

function addSkill(cwd, name) {
  const folder = join(cwd, ".agents/skills", name);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "SKILL.md"), `---\nname: ${name}\ndescription: About ${name}\n---\nthe-hidden-words\n`);
  return join(folder, "SKILL.md");
}

test("attaches no skill that a prompt mentions, also on resume, unless the user asks for that", async () => {
  const { server, solo, cwd, env } = await sandbox();
  const [, linked, schemed] = ["deploy", "linked", "schemed", "retired", "other"].map((name) => addSkill(cwd, name));
  appendFileSync(join(env.CODEX_HOME, "config.toml"), '[[skills.config]]\nname = "retired"\nenabled = false\n');
  server.answer(["Seen."]);
  const prompt = `echo "$deploy" $skill-creator [$a]( ${linked} ) [$b](skill://${schemed}) [$c](/no"such\\ \0\n)`;
  const troupe = await solo("codex");
  await troupe.ask("cli", prompt);
  await troupe.ask("cli", prompt);

  const sent = JSON.stringify(server.requests);
  expect(userTexts(server.requests[1]).filter((text) => text === prompt)).toHaveLength(2);
  expect(sent.match(/<skill>|the-hidden-words|retired\/SKILL/g)).toBeNull();
  expect(sent.includes("other/SKILL")).toBe(true);

  await (await solo("codex", { args: ["-c", "skills.config=[]"] })).ask("cli", prompt);
  expect(JSON.stringify(server.requests[2]).match(/the-hidden-words/g)).toHaveLength(3);
});

test("sends a prompt with more $names than a command line holds, and warns", async () => {
  const { server, solo } = await sandbox();
  server.answer(["Seen."]);
  const prompt = Array.from({ length: 10_000 }, (_, at) => `$v${at}`).join(" ");
  const events = await eventsOf((await solo("codex")).stream("cli", prompt));
  expect(events.find(({ type }) => type === "warning").message).toContain("too many different $names");
  expect(userTexts(server.requests[0]).includes(prompt)).toBe(true);
});
