import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { calling, mockProvider, run, scratchFolder } from "../test/example.ts";

test("offline, it plans, hands out and sums up", async () => {
  expect(await run(["researcher"])).toEqual({
    code: 0,
    stdout: expect.stringMatching(/^\(scripted\) Two workers reported/),
    stderr: expect.stringMatching(/worker-2: search .*4 turns, \$0\n$/s),
  });
});

test("on a model, workers search and read the folder, and nothing outside it", async () => {
  const cwd = scratchFolder();
  mkdirSync(join(cwd, "notes/2025"), { recursive: true });
  writeFileSync(join(cwd, "notes/2025/may.md"), "# May\nThe Cache served stale prices.");
  writeFileSync(join(cwd, "private.md"), "The cache password.");
  const calls = {
    find: calling("search", { phrase: "cache" }),
    open: calling("read", { file: "2025/may.md", fromLine: 1 }),
    stray: calling("read", { file: "../private.md", fromLine: 1 }),
  };
  const { env } = await mockProvider((last) =>
    last.includes("You coordinate")
      ? { content: JSON.stringify(Object.keys(calls)) }
      : (calls[last] ?? { content: last }),
  );
  const { code, stdout } = await run(["researcher", "Why no cache?", "notes"], { cwd, env });

  expect(stdout).toContain("Showing 1 of 1.\n2025/may.md:2: The Cache served stale prices.");
  expect(stdout).toContain("1: # May\n2: The Cache");
  expect(stdout).toContain("There is no document ../private.md");
  expect(code).toBe(0);
});
