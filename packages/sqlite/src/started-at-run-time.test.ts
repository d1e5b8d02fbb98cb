// biome-ignore-all lint/suspicious/noTemplateCurlyInString: they are config variables
import { readFileSync } from "node:fs";
import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, heard } from "../../core/test/stage.ts";
import { lives } from "../test/lives.ts";

const slow = (reply) => ({ name: "x", agent: { backend: "script", replies: [reply], delayMs: 100 } });

test("a plain spec comes back by itself, and starting it again is no clash", async () => {
  const life = lives();
  const before = await life.start({});
  await before.start(slow("one"));
  await before.start({ name: "outer", agent: { ensemble: "x" } });
  const token = await before.tell("outer", "go");
  await life.crash();

  const after = await life.start({});
  expect(await after.list()).toEqual(["outer", "x"]);
  await after.start(slow("one"));
  expect((await failure(after.start(slow("one")))).code).toBe("already_exists");
  await flush();
  await life.clock.advance(100);
  expect((await after.wait("outer", token)).text).toBe("one");
});

test("starting it with another spec replaces it, and its open requests go on", async () => {
  const life = lives();
  const before = await life.start({});
  await before.start(slow("old"));
  const token = await before.tell("x", "go");
  await before.close();
  const after = await life.start({});
  await after.start({ name: "x", agent: { backend: "script", replies: ["new"] } });
  expect((await after.wait("x", token)).text).toBe("new");
});

test("stop fails what is open and forgets the spec, but not the results or the conversations", async () => {
  const life = lives();
  const before = await life.start({});
  const backend = scriptedBackend(({ text }) => (text === "hang" ? undefined : text));
  await before.start(slow("one"));
  await before.start({ name: "y", agent: { backend } });
  await before.ask("y", "remember");
  await before.tell("y", "hang");
  await before.stop("x");
  await before.stop("y");
  await life.crash();
  const after = await life.start({});
  expect([await after.list(), (await after.inbox("y"))[0].error.code]).toEqual([[], "stopped"]);
  await after.start({ name: "y", agent: { backend } });
  await after.ask("y", "again");
  expect(backend.calls.at(-1).history).toEqual(["remember", "remember"]);
});

test("one with code waits to be started again, and so does one that nests it", async () => {
  const life = lives();
  const before = await life.start({});
  const warnings = heard(before, "warning");
  await before.start({ name: "x", agent: { backend: scriptedBackend() } });
  await before.start({ name: "outer", agent: { ensemble: "x" } });
  const token = await before.tell("outer", "go");
  expect(warnings).toMatchObject([{ message: expect.stringContaining("will not come back by itself") }]);
  await life.crash();

  const after = await life.start({});
  expect([await after.list(), (await after.poll("outer", token)).status]).toEqual([[], "pending"]);
  await after.start({ name: "x", agent: { backend: scriptedBackend(["back"]) } });
  expect((await after.wait("outer", token)).text).toBe("back");
});

const secret = "sk-not-for-the-store";
const model = { backend: "openai", model: "m", baseUrl: "http://127.0.0.1:9/v1" };
const program = { backend: "command", command: process.execPath };

test.each([
  [{ ...model, apiKey: "${KEY}", headers: { Authorization: "Bearer ${KEY}" } }, true],
  [{ ...program, env: { TOKEN: "${KEY}" }, args: ["--api-key=${KEY}"] }, true],
  [{ ...model, apiKey: secret }, false],
  [{ ...model, apiKey: `\${UNSET:-${secret}}` }, false],
  [{ ...model, headers: { "x-auth": secret } }, false],
  [{ ...model, baseUrl: `http://127.0.0.1:9/v1?api_key=${secret}` }, false],
  [{ ...model, fallback: { ...model, apiKey: secret } }, false],
  [{ ...program, env: { ANY: secret } }, false],
  [{ ...program, args: ["--api-key", secret] }, false],
  [{ ...program, args: [`postgres://me:${secret}@db/x`] }, false],
])("%j comes back: %s; the file never has the key", async (agent, comesBack) => {
  const life = lives();
  const env = { KEY: secret };
  const before = await life.start({}, { env });
  await before.start({ name: "x", agent });
  await before.close();
  expect(readFileSync(life.path, "latin1")).not.toContain(secret);
  expect(await (await life.start({}, { env })).list()).toEqual(comesBack ? ["x"] : []);
});
