import { defineConfig } from "tsdown";
import { embedDashboard } from "./.tools/embed-dashboard.mjs";
import { licenceNotices } from "./.tools/licence-notices.mjs";

const shared = {
  platform: "node",
  target: "node20.20",
  fixedExtension: false,
  checks: { pluginTimings: false },
} as const;

// The workspaces are private, so they ship inside the one installable package.
const workspaces = /^@troupe\//;

// Loading these as hundreds of small files would take most of a short command's time.
const loadedAtStart = /^(commander|dotenv|eventemitter3|p-queue|xstate|yaml|zod)($|\/)/;

export default defineConfig([
  {
    ...shared,
    entry: {
      index: "packages/troupe/src/index.ts",
      server: "packages/server/src/index.ts",
      client: "packages/server/src/client/index.ts",
      restate: "packages/restate/src/index.ts",
      testing: "packages/testing/src/index.ts",
    },
    plugins: [embedDashboard(), licenceNotices("THIRD-PARTY-NOTICES.txt")],
    // By path: through node_modules, TypeScript takes a workspace for a library and writes no declarations for it.
    dts: {
      compilerOptions: {
        paths: {
          "@troupe/*": ["./packages/*/src/index.ts"],
          "@troupe/core/*": ["./packages/core/src/*.ts"],
          "@troupe/troupe/*": ["./packages/troupe/src/*.ts"],
        },
      },
    },
    deps: { alwaysBundle: [workspaces], onlyBundle: false },
  },
  {
    ...shared,
    entry: { cli: "packages/cli/src/main.ts" },
    dts: false,
    deps: { alwaysBundle: [workspaces, loadedAtStart], onlyBundle: false },
    plugins: [embedDashboard(), licenceNotices("cli/THIRD-PARTY-NOTICES.txt")],
    // Names stay, so that a stack trace can be read.
    minify: { mangle: false, compress: false },
    outputOptions: { chunkFileNames: "cli/[name]-[hash].js" },
  },
]);
