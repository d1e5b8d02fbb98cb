import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { checkConfig, createTroupe, defineAgent, defineTool, loadConfig } from "troupe";
import { manualClock, scriptedBackend } from "troupe/testing";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { z as zod3 } from "zod/v3";

async function troupeOf(agent, options = {}) {
  const troupe = await createTroupe({ ensembles: { support: { agent } } }, { env: {}, ...options });
  onTestFinished(() => troupe.close());
  return troupe;
}

const calling = (tool) => ({ backend: "script", tools: [tool], replies: [{ tool: tool.name }, "{{result}}"] });

function enterEmptyFolder() {
  const [before, folder] = [process.cwd(), mkdtempSync(join(tmpdir(), "troupe-"))];
  process.chdir(folder);
  onTestFinished(() => {
    process.chdir(before);
    rmSync(folder, { recursive: true });
  });
}

test.each([
  ["parameters", "input"],
  ["inputSchema", "input"],
  ["input_schema", "input"],
  ["execute", "run"],
  ["requiresApproval", "needsApproval"],
  ["descripton", "description"],
])("a tool's %s is answered with %s", async (given, meant) => {
  const tool = { name: "refund", [given]: true };
  expect(() => defineTool(tool)).toThrow(`unknown key "${given}". Did you mean "${meant}"?`);
  await expect(troupeOf(calling(tool))).rejects.toThrow(`${given}: unknown key. Did you mean "${meant}"?`);
});

test.each([
  [{ timeout: 1 }, 'Did you mean "turnTimeoutMs"?'],
  [{ response_format: {} }, 'Did you mean "output"?'],
  [{ provider: "openai" }, "It goes in the model"],
  [{ model: "olama:qwen3:8b" }, 'Did you mean "ollama:qwen3:8b"?'],
  [{ model: "openai/gpt-5" }, 'Did you mean "openai:gpt-5"?'],
  [{ topP: 1 }, "go under extra"],
])("a member with %o is told where it goes", async (keys, message) => {
  await expect(troupeOf({ model: "gpt-5", ...keys })).rejects.toThrow(message);
});

test.each([
  [(t) => t.ask("support", "hi", { threadId: "a" }), 'unknown key "threadId". Did you mean "conversation"?'],
  [(t) => t.ask("support", "hi", { system: "a" }), "Did you mean overrides: { instructions }?"],
  [(t) => t.ask("support", "hi", { colour: "a" }), 'unknown key "colour" (the keys are: agent, budget,'],
  [(t) => t.ask("support", "hi", { conversation: 42 }), "conversation: expected a string, got a number"],
  [(t) => t.ask("support", "hi", { output: { n: z.number() } }), "Wrap it, as in z.object"],
  [(t) => t.ask("support", [{ role: "user", content: "hi" }]), "takes them as the option messages"],
  [(t) => t.ask("support", Promise.resolve("hi")), "this is a promise. Await it first"],
  [(t) => t.ask("hi there"), "The arguments are (name, prompt, options)"],
  [(t) => t.ask("hi there", "support"), "The first argument is the ensemble's name"],
  [async (t) => t.wait(await t.tell("support", "hi")), "The first argument is the ensemble's name"],
  [(t) => t.wait("support", t.tell("support", "hi")), "this is a promise. Await it first"],
  [(t) => t.reset("support", "ada"), "expected an object { conversation }, got a string"],
  [(t) => t.decide("id", true), "expected an object { approve, reason, output }, got a boolean"],
  [(t) => t.decide({ id: "id" }, { approve: true }), "decide takes an approval's id"],
  [(t) => t.approvals("support"), "expected an object { ensemble, conversation, token }"],
  [(t) => t.stop("support").then(() => t.ask("support", "hi")), "Declare one under the config's ensembles"],
])("call %# says how to put it right", async (call, message) => {
  await expect(call(await troupeOf({ backend: "echo" }))).rejects.toThrow(message);
});

test("defineAgent says where a model goes", () => {
  expect(() => defineAgent({ model: "gpt-5" })).toThrow('"model" is a key of the member');
});

test("a timeout names the approval that held it up, in that conversation alone", async () => {
  const clock = manualClock();
  const needsApproval = (_, { conversation, tenant }) => conversation === "ada" && !tenant;
  const troupe = await troupeOf(calling({ name: "refund", needsApproval, run: () => new Promise(() => {}) }), {
    clock,
  });
  const requested = new Promise((resolve) => troupe.on("approval.requested", resolve));
  const token = await troupe.tell("support", "Refund.", { conversation: "ada" });
  await requested;
  const waits = [
    troupe.wait("support", token, { timeoutMs: 10 }),
    troupe.ask("support", "Hello?", { conversation: "ada", timeoutMs: 10 }),
    troupe.ask("support", "Hello?", { conversation: "bob", timeoutMs: 10 }),
    troupe.forTenant("other").ask("support", "Hello?", { conversation: "ada", timeoutMs: 10 }),
  ].map((wait) => wait.catch(({ code, message }) => [code, message.includes('"refund" in its conversation')]));
  await clock.advance(10);
  expect(await Promise.all(waits)).toEqual([true, true, false, false].map((named) => ["timeout", named]));
});

test.each([
  ["a Response", () => new Response("paid")],
  ["a promise", () => ({ paid: Promise.resolve(true) })],
  [
    "a generator",
    async function* () {
      yield "paid";
    },
  ],
])("a tool that gives %s fails, where JSON would have {}", async (kind, run) => {
  const { text } = await (await troupeOf(calling({ name: "refund", run }))).ask("support", "Refund.");
  expect(text).toContain("cannot be passed on");
  expect(text).toContain(kind);
});

test.each([":memory:", "mysql://ada:hunter2@127.0.0.1/db", "file:./dev.db"])(
  "the store %s is not made a file",
  async (store) => {
    enterEmptyFolder();
    for (const start of [
      () => createTroupe({ store }),
      () => createTroupe({}, { store }),
      () => checkConfig({ store: join(process.cwd(), store) }),
    ]) {
      const { message } = await start().catch((error) => error);
      expect(message).toContain("expected the path of a SQLite file");
      expect(message).not.toContain("hunter2");
    }
    expect(readdirSync(".")).toEqual([]);
  },
);

// biome-ignore lint/suspicious/noTemplateCurlyInString: a config's variable
test.each([{}, { apiKey: "${KEY}" }])("a missing key points to .env if there is one: %o", async (keys) => {
  enterEmptyFolder();
  const reason = async () => (await (await troupeOf({ model: "gpt-5", ...keys })).status("support")).reason;
  expect(await reason()).not.toContain(".env");
  writeFileSync(".env", "");
  expect(await reason()).toContain("node --env-file=.env");
});

test("a dependency that a bundler broke is named, with the way out", async () => {
  enterEmptyFolder();
  vi.doMock("@troupe/sqlite", () => Promise.reject(new Error("Dynamic require is not supported")));
  onTestFinished(() => vi.doUnmock("@troupe/sqlite"));
  await expect(createTroupe({ store: "troupe.db" })).rejects.toThrow(/SQLite could not be loaded.*--external:troupe/);
});

test("scriptedBackend refuses a text for a script, and a call of a tool", async () => {
  expect(() => scriptedBackend("hello")).toThrow("A script is an array of replies or a function");
  const troupe = await troupeOf({ backend: scriptedBackend([{ tool: "refund" }]) });
  await expect(troupe.ask("support", "Refund.")).rejects.toThrow('Use { backend: "script", tools, replies }');
});

test("a program that runs in the wrong folder is told that it found no config", async () => {
  enterEmptyFolder();
  const troupe = await createTroupe(await loadConfig(undefined, { env: {} }));
  onTestFinished(() => troupe.close());
  await expect(troupe.ask("support", "hi")).rejects.toThrow(`No config was found in ${process.cwd()}.`);
  await expect((await troupeOf({ backend: "echo" })).ask("other", "hi")).rejects.toThrow(/There are: support\.$/);
});

test.each([zod3.object({}), z.string(), { volume: z.number() }])(
  "options %# must be a zod 4 object",
  async (options) => {
    const backend = { name: "mine", options, run() {} };
    const strategy = { name: "mine", options, roles: {}, onRequest() {}, onResponse() {} };
    for (const support of [{ agent: { backend } }, { strategy }]) {
      await expect(createTroupe({ ensembles: { support } })).rejects.toMatchObject({
        code: "invalid_config",
        message: expect.stringContaining("its options must be a z.object of zod 4"),
      });
    }
  },
);

test("no spelling is suggested from a variable's default", async () => {
  // biome-ignore lint/suspicious/noTemplateCurlyInString: a config's variable
  const support = { strategy: "consensus", agent: { backend: "echo" }, size: 3, threshold: "${T:-majority}" };
  const { message } = await createTroupe({ ensembles: { support } }, { env: { T: "most" } }).catch((error) => error);
  expect(message).toContain("threshold: expected");
  expect(message).not.toContain("Did you mean");
});
