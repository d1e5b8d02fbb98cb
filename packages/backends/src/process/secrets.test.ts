import { inspect } from "node:util";
import { expect, test } from "vitest";
import { eventsOf, node, playing, preview, printing, recorded, solo } from "../../test/programs.ts";

const key = "k3y-0f-the-member";
const member = (spawn, backend = "command") => ({
  ...{ backend, spawn, env: { LAB_KEY: key } },
  ...(backend === "command" && { command: "any" }),
});
const everything = (events) => inspect(events, { depth: null, maxStringLength: null });

test("a key is hidden in stderr, also where the tail would cut it in two", async () => {
  const script = 'console.error(process.env.LAB_KEY + "x".repeat(1988)); process.exitCode = 1';
  const { error } = (await eventsOf(await solo(node(script, { env: { LAB_KEY: key } })))).at(-1);
  expect(error.message).toContain("[redacted]x");
  expect(error.message).not.toContain("member");
});

test.each([1, 3, 1000])("a key is hidden in text that comes in pieces of %i bytes", async (size) => {
  const events = await eventsOf(await solo(member(playing([{ stdout: `a ${key} k3y-0f b k3y` }], size))));
  expect([preview(events), events.at(-1).reply.text]).toEqual(Array(2).fill("a [redacted] k3y-0f b k3y"));
});

test("a key is hidden in every kind of event", async () => {
  const run = printing(
    ...[key.slice(0, 5), key.slice(5)].map((text) => ({ type: "reasoning", text })),
    { type: "warning", message: key },
    { type: "tool_use", id: "a", name: "env", input: { [key]: [key] } },
    { type: "tool_result", id: "a", output: `LAB_KEY=${key}` },
    { type: "error", error: { message: key } },
  );
  const events = await eventsOf(await solo(member(playing([run]))));
  expect(events.map(({ type }) => type).join()).toBe("reasoning,warning,tool_use,tool_result,error,thrown");
  expect(everything(events)).not.toMatch(/k3y|the-member/);
});

test.each(["claude", "codex"])("a key that the API repeats to %s is hidden", async (backend) => {
  const agent = { backend, spawn: playing(recorded(`${backend}-api-error`)), env: { API_KEY: "dummy-key-for-tests" } };
  const told = everything(await eventsOf(await solo(agent)));
  expect(told).toContain("[redacted] is wrong");
  expect(told).not.toContain("dummy-key");
});

test("a key is hidden in what a replaced spawn throws", async () => {
  const spawn = async ({ env }) => Promise.reject(new Error(JSON.stringify(env)));
  expect(everything(await eventsOf(await solo(member(spawn))))).toMatch(/^(?!.*k3y).*redacted/s);
});

test.each([
  ["own", "DB_PASSWORD", "postgres", "[redacted]"],
  ["own", "LAB", "sk-abcdefgh", "[redacted]"],
  ["own", "LAB", "a1b2c3d4e5f6a1b2c3d4e5f6a1b2", "[redacted]"],
  ["inherited", "GITHUB_TOKEN", "abc123def456", "[redacted]"],
  ["inherited", "HTTPS_PROXY", "http://me:open-sesame@proxy", "http://me:[redacted]@proxy"],
  ["inherited", "LAB_KEY", "open-sesame", "[redacted]"],
  ["inherited", "DB_PASSWORD", "postgres"],
  ["inherited", "SSH_AUTH_SOCK", "/run/agent.1234"],
  ["own", "MODEL", "claude-sonnet-4-5-20250929"],
  ["own", "BASE_SHA", "a1b2c3d4e5f6a1b2c3d4e5f6a1b2"],
])("%s %s=%s is hidden only if it is a secret", async (whose, name, value, shown = value) => {
  const agent = { backend: "command", command: "any", spawn: playing([{ stdout: value }]) };
  const env = { [name]: value };
  const troupe = await (whose === "own" ? solo({ ...agent, env }) : solo(agent, env));
  expect((await troupe.ask("it", "a")).text).toBe(shown);
});
