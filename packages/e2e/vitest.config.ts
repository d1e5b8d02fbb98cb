import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import manifest from "../../package.json" with { type: "json" };

/** Each entry of the package, at the built file that a user would get. */
const alias = Object.entries(manifest.exports).map(([entry, target]) => ({
  find: new RegExp(`^troupe${entry.slice(1)}$`),
  replacement: fileURLToPath(new URL(`../../${typeof target === "string" ? target : target.default}`, import.meta.url)),
}));

// One folder a suite: `npm run test:e2e -- cli-backends` runs one.
export default defineConfig({
  resolve: { alias },
  test: {
    include: ["*/**/*.test.ts"],
    server: { deps: { external: [/\/dist\//] } },
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true },
  },
});
