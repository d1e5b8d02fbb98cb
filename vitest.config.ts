import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (name: string) => fileURLToPath(new URL(`packages/${name}/src/index.ts`, import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^troupe$/, replacement: source("troupe") },
      { find: /^troupe\/server$/, replacement: source("server") },
      { find: /^troupe\/client$/, replacement: source("server").replace(/index\.ts$/, "client/index.ts") },
      { find: /^troupe\/ai-sdk$/, replacement: source("server").replace(/index\.ts$/, "ai-sdk/index.ts") },
      { find: "troupe/restate", replacement: source("restate") },
      { find: "troupe/testing", replacement: source("testing") },
    ],
  },
  test: {
    include: ["packages/**/*.test.ts", "examples/**/*.test.ts", ".tools/docs/*.test.ts"],
    exclude: ["**/node_modules", "packages/e2e", "packages/bench", "**/*.live.test.ts"],
    // The default leaves a core free, which on two cores doubles the time.
    maxWorkers: "100%",
    // Generous, because a slow machine must not fail a test: speed belongs in benchmarks.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000 } },
  },
});
