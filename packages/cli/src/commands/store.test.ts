import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test, vi } from "vitest";
import { config, killed } from "../../test/batch.ts";
import { folderWith, jsonLines, launch, patiently, stage, troupe } from "../../test/command.ts";
import { hasTerminal, openTerminal } from "../../test/terminal.ts";

// Each test here runs a dozen processes.
vi.setConfig({ testTimeout: 240_000 });

const storedAs = (file) =>
  `import config from "${pathToFileURL(file)}";\nexport default { ...config, store: "troupe.db" };`;

function project(file) {
  const cwd = folderWith({ "troupe.config.mjs": storedAs(file) });
  return { cwd, run: (...args) => troupe(args, { cwd }), pipe: (input) => troupe([], { cwd, input }) };
}

test("list, check, history and an ephemeral ask neither lock nor resume", async () => {
  const { cwd, run, pipe } = project(config);
  const log = join(cwd, "calls.log");
  const slowCalls = () => (existsSync(log) ? readFileSync(log, "utf8").split("slow").length - 1 : 0);
  const lookAround = async () => {
    const looks = [["list"], ["check"], ["history", "one"], ["ask", "one", "hi"]].map((args) => run(...args));
    expect((await Promise.all(looks)).map(({ code }) => code)).toEqual([0, 0, 0, 0]);
  };
  const holder = launch([], { cwd });
  holder.child.stdin.write("tell one slow\n");
  await vi.waitUntil(() => slowCalls() === 1, patiently);

  await lookAround();
  for (const args of [["ask", "one#trip", "hi"], ["prune", "--older-than", "1d"], []]) {
    const stderr = expect.stringContaining(`in use by process ${holder.child.pid}`);
    expect(await run(...args)).toMatchObject({ code: 1, stderr });
  }
  await killed(holder);
  await lookAround();
  expect(slowCalls()).toBe(1);

  const next = launch([], { cwd });
  await vi.waitUntil(() => next.seen.stderr.includes("Resumed from the store: 1 request to one."), patiently);
  next.child.stdin.end();
  expect(await next.ended).toMatchObject({ code: 0, stderr: expect.stringContaining("Open tells stay in the store") });
  writeFileSync(join(cwd, "go"), "");
  expect((await pipe("drain one")).stdout).toBe("a(slow)\n");
});

test("a named conversation lasts, history shows it, and prune deletes it", async () => {
  const { run } = project(stage);
  expect((await run("ask", "counter#trip", "one\ntwo")).stdout).toBe("first\n");
  expect((await run("ask", "counter", "three", "--conversation", "trip")).stdout).toBe("second\n");
  expect((await run("history", "counter#trip")).stdout).toMatch(
    /^\d{4}-.*\n> one\n> two\nfirst\n\n.*\n> three\nsecond\n\n$/,
  );
  expect(await run("history", "counter")).toEqual({ code: 0, stdout: "", stderr: "counter#default has no history.\n" });
  expect(await run("history", "countre#trip")).toMatchObject({ code: 2, stderr: expect.stringContaining("counter") });

  expect(await run("prune")).toMatchObject({ code: 2, stderr: expect.stringContaining("--older-than") });
  expect((await run("prune", "--older-than", "1h")).stdout).toBe("Pruned 0 requests.\n");
  expect((await run("prune", "--older-than", "0", "--conversations")).stdout).toBe(
    "Pruned 2 requests and 1 conversation.\n",
  );
  expect((await run("ask", "counter#trip", "four")).stdout).toBe("first\n");
});

test("history gives every page, tool calls and failures, and obeys no escapes", async () => {
  const { run, pipe } = project(stage);
  const prompts = Array.from({ length: 130 }, (_, index) => `p${index}`);
  await pipe([...prompts.map((prompt) => `tell echo ${prompt}`), "ask careful a", "ask broken a"].join("\n"));
  expect(jsonLines((await run("history", "echo", "--json")).stdout).map(({ prompt }) => prompt)).toEqual(prompts);
  expect((await run("history", "careful")).stdout).toContain('actor → remove {"path":"a"} ← "denied"');
  expect((await run("history", "broken")).stdout).toContain("failed (provider_error): It broke.\n");
});

test("the REPL shows what the store warns of", async () => {
  const { cwd, pipe } = project(stage);
  const first = launch([], { cwd });
  first.child.stdin.write("tell cued never\n");
  await vi.waitUntil(() => first.seen.stdout !== "", patiently);
  expect(await killed(first, "SIGTERM")).toMatchObject({
    stderr: expect.stringMatching(/^Open tells stay in the store/),
  });
  writeFileSync(join(cwd, "troupe.config.mjs"), storedAs(config));
  expect((await pipe("")).stderr).toContain('warning: "cued" is no longer in the config');
});

test.skipIf(!hasTerminal)("at a terminal, one exit leaves open tells in the store", async () => {
  const terminal = openTerminal([], { cwd: project(stage).cwd });
  await terminal.sees(/troupe>$/);
  terminal.type("tell cued never\rexit\r");
  expect(await terminal.ended).toBe(0);
  expect(terminal.screen()).toMatch(/exit\nOpen tells stay in the store, .*: 1 request to cued\.$/);
});
