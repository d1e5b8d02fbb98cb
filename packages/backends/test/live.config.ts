import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import base from "../../../vitest.config.ts";

export default defineConfig({
  root: fileURLToPath(new URL("../../..", import.meta.url)),
  resolve: base.resolve,
  test: { include: ["packages/backends/**/*.live.test.ts"], testTimeout: 300_000, reporters: ["verbose"] },
});
