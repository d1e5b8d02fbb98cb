import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { TroupeError } from "troupe";
import { flush, manualClock, scriptedBackend } from "troupe/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import checkpoint from "../behaviors/checkpoint.ts";
import heartbeat, { beat } from "../behaviors/heartbeat.ts";
import research from "../behaviors/research.ts";
import retry from "../behaviors/retry.ts";
import watcher from "../behaviors/watcher.ts";
import { workspaceIn } from "../behaviors/workspace.ts";
import { scratchFolder } from "./example.ts";
import { troupeOf } from "./page.ts";

const until = (check) => vi.waitUntil(check, { timeout: 45_000, interval: 5 });

async function agentWith(behavior, script, options) {
  const backend = scriptedBackend(script);
  const troupe = await troupeOf({ a: { agent: { backend, behavior } } }, options);
  const agent = async () => (await troupe.status("a")).agents[0];
  const rests = (phase = "idle") => until(async () => (await flush().then(agent)).phase === phase);
  return { troupe, backend, agent, rests, prompts: () => backend.calls.map(({ text }) => text) };
}

describe("research", () => {
  test("asks, answers, reports and halts", async () => {
    const script = ["Here they are:\n1. Why?\n\n2. **How?**", "Because.", "So.", "The report."];
    const { troupe, agent, rests, prompts } = await agentWith(research, script);
    expect((await troupe.ask("a", "tides")).text).toBe(script[0]);
    await rests("halted");
    expect(prompts()).toEqual([
      expect.stringMatching(/^List .* tides$/),
      "1. Why?",
      "2. **How?",
      "Write a report from your answers.",
    ]);
    expect((await agent()).state.report).toBe("The report.");
  });

  test("halts with the error of a turn that nobody waits for", async () => {
    const { troupe, agent, rests } = await agentWith(research, ["Why?", new TroupeError("quota", "No credit.")]);
    await troupe.ask("a", "tides");
    await rests("halted");
    expect((await agent()).state.error).toContain("No credit.");
  });
});

test("the watcher takes a turn only when a job begins to fail", async () => {
  const { troupe, rests, prompts } = await agentWith(watcher, () => "A cause.");
  const settled = [];
  troupe.on("request.settled", ({ kind, reply }) => settled.push([kind, reply.text]));
  await troupe.notify("a", "not a run");
  for (const [log, passed] of [true, false, false, true, false].entries())
    await troupe.notify("a", { job: "lint", passed, log: `log ${log}` });
  await rests();
  expect(prompts().map((text) => text.slice(-5))).toEqual(["log 1", "log 4"]);
  expect(settled).toEqual(Array(2).fill(["own", "A cause."]));
});

describe("the heartbeat", () => {
  test("loses no note to a failed or a slow turn, and sends none twice", async () => {
    const { troupe, backend, rests, prompts } = await agentWith(heartbeat);
    const notify = async (...events) => {
      for (const event of events) await troupe.notify("a", event);
    };
    await notify("tick", { note: "one" }, "tick");
    (await backend.next()).respond(new Error("Down."));
    await notify({ note: "two" }, "tick");
    const slow = await backend.next();
    await notify({ note: "three" }, "tick", "tick");
    slow.respond("Two things.");
    (await backend.next()).respond("One more.");
    await rests();
    expect(prompts().map((text) => text.split("\n- ").slice(1))).toEqual([["one"], ["one", "two"], ["three"]]);
  });

  test("is driven by its timer", async () => {
    const { troupe, backend } = await agentWith(heartbeat, ["Noted."]);
    await troupe.notify("a", { note: "one" });
    const stop = beat(troupe, "a", 1);
    expect((await backend.next().finally(stop)).text).toContain("one");
  });
});

test("retry gives each request its own tries, and only for what may pass", async () => {
  const [busy, denied] = [new TroupeError("rate_limited", "Busy."), new TroupeError("auth", "Denied.")];
  const clock = manualClock();
  const script = [busy, busy, "At last.", busy, busy, busy, busy, denied];
  const { troupe, prompts } = await agentWith(retry, script, { clock });
  async function outcomeAfter(prompt, ...seconds) {
    const token = await troupe.tell("a", prompt);
    for (const wait of seconds) {
      await flush();
      const before = prompts().length;
      await clock.advance(wait * 1000 - 1);
      expect(prompts()).toHaveLength(before);
      await clock.advance(1);
    }
    return troupe.wait("a", token).then(
      ({ text }) => text,
      ({ code }) => code,
    );
  }
  expect(await outcomeAfter("x", 5, 20)).toBe("At last.");
  expect(await outcomeAfter("y", 5, 20, 80)).toBe("rate_limited");
  expect(await outcomeAfter("z")).toBe("auth");
  expect(prompts().join("")).toBe("xxxyyyyz");
});

test("the checkpoint acts only on an approved plan, also after a restart", async () => {
  const store = join(scratchFolder(), "troupe.db");
  const before = await agentWith(checkpoint, ["Plan A."], { store });
  await before.troupe.notify("a", { approve: true });
  expect((await before.troupe.ask("a", "Tidy up.")).text).toBe("Plan A.");
  await before.troupe.close();

  const { troupe, prompts } = await agentWith(checkpoint, ["Plan B.", "Done.", "Plan C."], { store });
  const lastAnswerIs = (text) => until(async () => (await troupe.history("a")).items.at(-1).reply?.text === text);
  await expect(troupe.ask("a", "The plan is approved. Carry it out.")).rejects.toMatchObject({ code: "skipped" });
  await troupe.notify("a", { change: "Keep the logs." });
  await lastAnswerIs("Plan B.");
  await troupe.notify("a", { approve: true });
  await lastAnswerIs("Done.");
  await troupe.ask("a", "Next task.");
  expect(prompts()).toEqual([
    expect.stringMatching(/Keep the logs.*do nothing yet/s),
    "The plan is approved. Carry it out.",
    expect.stringMatching(/^Next task.*do nothing yet/s),
  ]);
});

test("the workspace commits each turn to its conversation's branch, and goes on there after a close", async () => {
  const repository = scratchFolder();
  for (const name of Object.keys(process.env)) if (name.startsWith("GIT_")) vi.stubEnv(name, undefined);
  vi.stubEnv("GIT_CONFIG_GLOBAL", "/dev/null").stubEnv("GIT_CONFIG_NOSYSTEM", "1");
  onTestFinished(() => void vi.unstubAllEnvs());
  const git = (...args) => execFileSync("git", args, { cwd: repository, encoding: "utf8" }).trim();
  git("init", "--initial-branch", "main");
  git("config", "user.name", "Test");
  git("config", "user.email", "test@example.com");
  git("commit", "--allow-empty", "--message", "Begin");

  const behavior = workspaceIn(repository);
  const touch =
    'const fs = require("fs"); fs.writeFileSync(fs.readFileSync(0, "utf8").trim(), ""); console.log("Done.")';
  const agent = { backend: "command", command: process.execPath, args: ["-e", touch], cwd: repository, behavior };
  const options = { lazy: true, store: join(scratchFolder(), "troupe.db") };
  async function work(...tasks) {
    const troupe = await troupeOf({ a: { agent } }, options);
    const states = [];
    for (const [conversation, file] of tasks) {
      await troupe.ask("a", file, { conversation });
      states.push((await troupe.status("a", { conversation })).agents[0].state);
    }
    await troupe.close();
    return states;
  }
  const [x, y] = await work(["x", "one"], ["y", "other"]);
  await work(["x", "two"]);

  const filesOn = (branch) => git("ls-tree", "--name-only", branch);
  expect([x.branch, y.branch, "main"].map(filesOn)).toEqual(["one\ntwo", "other", ""]);
  expect(git("log", "--format=%s", x.branch)).toMatch(/^(Work on request \S+\n){2}Begin$/);
  expect([x.folder, y.folder].filter(existsSync)).toEqual([]);
});
