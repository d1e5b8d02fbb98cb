import { fileURLToPath } from "node:url";
import { defineConfig, type UserConfig } from "tsdown";
import { embedDashboard } from "./.tools/embed-dashboard.mjs";
import { eagerChunks, fastLoading } from "./.tools/fast-import.mjs";
import { licenceNotices } from "./.tools/licence-notices.mjs";

// The workspaces are private, so they ship inside the one installable package.
const workspaces = /^@troupe\//;

// As a hundred small files it would take half the time of an import. The declarations still name the installed one,
// so that a user's schemas fit them.
const isBundled = (id: string, importer = "") =>
  workspaces.test(id) || (/^zod($|\/)/.test(id) && !/\.d\.[cm]?ts$/.test(importer));

const pathOf = (file: string) => fileURLToPath(new URL(file, import.meta.url));

const entry = {
  index: pathOf("packages/troupe/src/index.ts"),
  server: pathOf("packages/server/src/index.ts"),
  client: pathOf("packages/server/src/client/index.ts"),
  "ai-sdk": pathOf("packages/server/src/ai-sdk/index.ts"),
  restate: pathOf("packages/restate/src/index.ts"),
  testing: pathOf("packages/testing/src/index.ts"),
};

const shared = {
  platform: "node",
  target: "node20.20",
  fixedExtension: false,
  // Its build for Node prints a config, keys and all, when LOG_TOKENS is set. It also needs `import.meta` to be bundled,
  // which a program that is bundled again as CommonJS does not have.
  alias: { yaml: pathOf("node_modules/yaml/browser/index.js") },
  deps: { alwaysBundle: isBundled, onlyBundle: false },
  checks: { pluginTimings: false },
} satisfies UserConfig;

export default defineConfig([
  {
    ...shared,
    entry,
    plugins: [embedDashboard(), licenceNotices("THIRD-PARTY-NOTICES.txt"), fastLoading()],
    outputOptions: {
      // The declarations keep the doc comments. Names and line breaks stay, so that a stack trace can be read.
      comments: { jsdoc: false, legal: true, annotation: true },
      codeSplitting: { groups: eagerChunks(entry.index, entry.client) },
    },
    // By path: through node_modules, TypeScript takes a workspace for a library and writes no declarations for it.
    dts: {
      compilerOptions: {
        paths: {
          "@troupe/*": ["./packages/*/src/index.ts"],
          "@troupe/core/*": [
            "./packages/core/src/*.ts",
            "./packages/core/src/*/index.ts",
            "./packages/core/src/values/*.ts",
            "./packages/core/src/contracts/*.ts",
          ],
          "@troupe/strategies/*": ["./packages/strategies/src/*.ts", "./packages/strategies/src/answers/*.ts"],
          "@troupe/troupe/*": ["./packages/troupe/src/*.ts"],
        },
      },
    },
  },
  {
    ...shared,
    entry: { cli: "packages/cli/src/main.ts" },
    dts: false,
    plugins: [embedDashboard(), licenceNotices("cli/THIRD-PARTY-NOTICES.txt")],
    // Names stay, so that a stack trace can be read.
    minify: { mangle: false, compress: false },
    outputOptions: { chunkFileNames: "cli/[name]-[hash].js" },
  },
]);
