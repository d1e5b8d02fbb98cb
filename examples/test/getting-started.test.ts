import { execFile } from "node:child_process";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { mockProvider, scratchFolder } from "./example.ts";
import { blocksOf } from "./page.ts";

test("the program of getting-started.md runs on the page's config", async () => {
  const { env } = await mockProvider((last, { messages }) => ({
    content: last.includes("VERDICT")
      ? "VERDICT: reject"
      : `Message ${messages.filter(({ role }) => role === "user").length}`,
  }));
  const cwd = scratchFolder();
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(fileURLToPath(new URL("../..", import.meta.url)), join(cwd, "node_modules/troupe"));
  writeFileSync(join(cwd, "troupe.yaml"), blocksOf("getting-started.md", "yaml").at(-1));
  writeFileSync(join(cwd, "main.mjs"), blocksOf("getting-started.md", "js")[0]);
  writeFileSync(join(cwd, ".env"), `OPENAI_API_KEY=${env.OPENAI_API_KEY}\nOPENAI_BASE_URL=${env.OPENAI_BASE_URL}\n`);

  const { stdout } = await promisify(execFile)(process.execPath, ["--env-file=.env", "main.mjs"], { cwd, env: {} });
  expect(stdout).toMatch(/^Message 2 .*has voted\nCONSENSUS: reject \(2 of 3, round 1\).*Message 1\nMessage 2\n$/s);
});
