import { defineConfig } from "tsdown";

export default defineConfig({
  entry: {
    index: "packages/troupe/src/index.ts",
    testing: "packages/testing/src/index.ts",
    cli: "packages/cli/src/main.ts",
  },
  platform: "node",
  target: "node20.20",
  fixedExtension: false,
  dts: true,
  // The workspaces are private, so they ship inside the one installable package.
  deps: { alwaysBundle: [/^@troupe\//] },
});
