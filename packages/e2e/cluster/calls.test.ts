import { execFile } from "node:child_process";
import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { TroupeError } from "troupe";
import { connectRestate } from "troupe/restate";
import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import manifest from "../../../package.json" with { type: "json" };
import { asleep, cautious, cluster, failure, parts, query, solo } from "./cluster.ts";
import { until } from "./parts.mjs";

test("calls that are not awaited keep their order, and so does a long history", async () => {
  const { troupe } = await cluster(solo({ backend: "echo" }), { allowStart: true });
  await troupe.start({ name: "started", agent: { backend: "echo" } });
  for (const [name, length] of Object.entries({ s: 150, started: 20 })) {
    const prompts = Array.from({ length }, (_, n) => `n${n}`);
    const tokens = await Promise.all([
      troupe.tell(name, "forgotten"),
      troupe.reset(name),
      ...prompts.map((prompt) => troupe.tell(name, prompt)),
    ]);
    await troupe.wait(name, tokens.at(-1));
    const first = await troupe.history(name, { limit: length - 10 });
    const rest = await troupe.history(name, { after: first.next });
    expect([...first.items, ...rest.items].map(({ prompt }) => prompt)).toEqual(prompts);
    await troupe.reset(name);
    await troupe.ask(name, "anew");
    expect((await troupe.history(name)).items).toMatchObject([{ prompt: "anew" }]);
  }
});

test("ensembles written in place run on the workers, declared or started, and remember after a redeploy", async () => {
  const says = (...answers) => ({ backend: "script", replies: answers.map((answer) => `ANSWER: ${answer}`) });
  const agent = { name: "vote", strategy: "consensus", rounds: 1, agents: [says(1, 5), says(2, 5)], escalate: says(3) };
  const config = { ensembles: { declared: { agent } } };
  const { troupe, redeploy } = await cluster(config, { allowStart: true });
  await troupe.start({ name: "started", agent });
  const names = await troupe.list();
  expect(names).toEqual(["declared", "started"]);
  const verdicts = () =>
    Promise.all(names.map(async (name) => (await troupe.ask(name, "How many?", { conversation: "c" })).text));
  expect(await verdicts()).toEqual(["3", "3"]);
  await redeploy(config);
  expect(await verdicts()).toEqual(["5", "5"]);
  expect((await troupe.status("started")).inner).toMatchObject([{ name: "started › vote" }]);
  await troupe.stop("started");
  expect(await troupe.list()).toEqual(["declared"]);
});

test("giving up on a repeat leaves the first caller's work running", async () => {
  const backend = scriptedBackend();
  const { troupe } = await cluster(solo({ backend }));
  const keyed = { idempotencyKey: "k" };
  const token = await troupe.tell("s", "go", keyed);
  const call = await backend.next();
  const caller = new AbortController();
  const repeat = failure(troupe.ask("s", "go", { ...keyed, signal: caller.signal }));
  await troupe.status("s");
  caller.abort();
  expect((await repeat).code).toBe("cancelled");
  expect((await failure(troupe.ask("s", "go", { ...keyed, timeoutMs: 50 }))).code).toBe("timeout");
  call.respond("done");
  expect((await troupe.wait("s", token)).text).toBe("done");
});

test("a behavior that asks its own conversation gets an error, not a deadlock", async () => {
  const { troupe } = await cluster(solo({ backend: "echo", behavior: { preTurn: ({ ask }) => ask("s", "again") } }));
  expect((await failure(troupe.ask("s", "go"))).message).toContain("itself waiting");
});

test("what a worker without its key cannot take up goes on when one has it", async () => {
  const working = cautious();
  const keyless = { ...working, unavailable: () => new TroupeError("auth", "KEY is not set.") };
  const { server, troupe, redeploy } = await cluster(solo({ backend: working }));
  const token = await troupe.tell("s", "go");
  await until("it waits", async () => (await troupe.approvals()).length);
  await asleep(server);
  const [{ id }] = await troupe.approvals();
  await redeploy(solo({ backend: keyless }));
  expect((await failure(troupe.decide(id, { approve: true }))).message).toContain("KEY is not set");
  expect((await troupe.status("s")).phase).toBe("unavailable");
  await asleep(server);
  await redeploy(solo({ backend: working }));
  await until("it waits again", async () => (await troupe.approvals()).length);
  await troupe.decide(id, { approve: true });
  expect((await troupe.wait("s", token)).text).toBe("true");

  await asleep(server);
  await redeploy(solo({ backend: keyless }));
  expect((await troupe.status("s")).phase).toBe("unavailable");
});

test("an idle conversation has one timer, and lapses", async () => {
  const limited = (conversationTtlMs) => ({ agent: { backend: "echo" }, limits: { conversationTtlMs } });
  const { server, troupe } = await cluster({ ensembles: { long: limited(3_600_000), short: limited(1500) } });
  for (let n = 0; n < 3; n++) await troupe.ask("long", "hi").then(() => asleep(server));
  expect(
    await query(
      server,
      "SELECT id FROM sys_invocation WHERE status = 'scheduled' AND target_service_name = 'TroupeConversation'",
    ),
  ).toHaveLength(1);
  for (let n = 0; n < 2; n++) await troupe.ask("short", "hi").then(() => asleep(server));
  await until("it has lapsed", async () => (await troupe.conversations("short")).items.length === 0);
  expect((await troupe.history("short")).items).toEqual([]);
});

test("a conversation lapses although it is being looked at", async () => {
  const { troupe } = await cluster(solo({ backend: "echo" }, { limits: { conversationTtlMs: 1500 } }));
  await troupe.ask("s", "hi");
  const watch = () => until("it has lapsed", async () => (await troupe.status("s")).conversations === 0);
  await Promise.all([watch(), watch(), watch()]);
  expect((await troupe.history("s")).items).toEqual([]);
});

test("stop fails a sleeping conversation's requests as stopped", async () => {
  const config = { ensembles: { inner: { agent: { backend: cautious() } } } };
  const { server, troupe } = await cluster(config, { allowStart: true });
  await troupe.start({ name: "s", strategy: "pipeline", stages: [{ ensemble: "inner" }] });
  const asked = failure(troupe.ask("s", "go"));
  await until("it waits", async () => (await troupe.approvals()).length);
  await asleep(server);
  await troupe.stop("s");
  expect([(await asked).code, await troupe.approvals()]).toEqual(["stopped", []]);
});

test("a conversation refuses what would make it too large for Restate, until it has room again", {
  timeout: 300_000,
}, async () => {
  const { troupe } = await cluster(solo({ backend: cautious() }));
  const prompt = "x".repeat(7_500_000);
  const token = await troupe.tell("s", prompt);
  expect(await failure(troupe.tell("s", prompt))).toMatchObject({ code: "overloaded" });
  await troupe.cancel("s", token);
  expect(await troupe.tell("s", prompt)).toMatch(/-2$/);
});

test("with no worker, connecting fails, and a timeout and a signal still hold", async () => {
  const { server, troupe, worker } = await cluster(solo({ backend: "echo" }));
  await worker.close();
  const errors = await Promise.all(
    [
      connectRestate(server.ingress, { reconnectMs: 0 }),
      troupe.ask("s", "go", { timeoutMs: 10 }),
      troupe.tell("s", "go", { signal: AbortSignal.timeout(100) }),
    ].map(failure),
  );
  expect(errors.map(({ code }) => code)).toEqual(["connection", "timeout", "timeout"]);
  expect(errors[0].message).toContain("no worker answers");
});

test("malformed calls and tokens are refused, and block nothing", async () => {
  const { server, troupe } = await cluster(solo({ backend: "echo" }));
  const { token } = await troupe.ask("s", "hi");
  const [key] = token.split(".");
  const paths = [
    ...["call", "wait", "find", "history", "historyIndex", "post", "savedPart", "wake"].map(
      (handler) => `TroupeConversation/${key}/${handler}`,
    ),
    ...["update", "claim", "shelve", "entries", "page", "has"].map((handler) => `TroupeListing/approvals/${handler}`),
    "TroupeDirectory/stop",
    "TroupeRun/run",
  ];
  const headers = { "content-type": "application/json" };
  for (const path of paths) {
    const { status } = await fetch(`${server.ingress}/${path}`, { method: "POST", headers, body: "[null]" });
    expect([path, status]).toEqual([path, 400]);
  }
  const mangled = token.replace(".", "==/x?.");
  expect([(await failure(troupe.poll("s", mangled))).code, await troupe.cancel("s", mangled)]).toEqual([
    "not_found",
    false,
  ]);
  expect((await troupe.ask("s", "still")).text).toBe("echo: still");
});

test("without the SDK the entry loads, and a worker says what to install", async () => {
  const { folder } = parts();
  const root = join(import.meta.dirname, "../../..");
  for (const name of ["dist", "package.json"]) cpSync(join(root, name), join(folder, name), { recursive: true });
  for (const name of Object.keys(manifest.dependencies)) {
    const link = join(folder, "node_modules", name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(root, "node_modules", name), link);
  }
  const program = `import { startWorker } from "troupe/restate";
    await startWorker({}, { port: 0 }).then((worker) => worker.close(), (error) => console.log(error.code, error.message));`;
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", program], {
    cwd: folder,
    env: {},
  });
  expect(stdout).toMatch(/^invalid_config .*npm install @restatedev\/restate-sdk/);
});
