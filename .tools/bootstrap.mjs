// Lets `npm start` and `npm test` work on a fresh clone: installs and builds, each only when it is out of date.
// --checks and --bun also install the tools of .tools/checks and .tools/bun. --types also builds the declarations.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function npm(...args) {
  // Standard input and output belong to the command that follows, which may be part of a pipe.
  const { status } = spawnSync(process.execPath, [process.env.npm_execpath, ...args], { stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

function sources() {
  return readdirSync("packages")
    .map((name) => join("packages", name, "src"))
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
    .filter((file) => !file.endsWith(".test.ts"));
}

const toolFolders = ["checks", "bun"].filter((name) => process.argv.includes(`--${name}`));
for (const folder of [".", ...toolFolders.map((name) => `.tools/${name}`)]) {
  if (changedAt(join(folder, "node_modules/.package-lock.json")) < changedAt(join(folder, "package-lock.json")))
    npm("ci", `--prefix=${folder}`, "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund");
}

const withTypes = process.argv.includes("--types");
const builtAt = changedAt(withTypes ? "dist/index.d.ts" : "dist/cli.js");
if (["package.json", "package-lock.json", "tsdown.config.ts", ...sources()].some((file) => changedAt(file) > builtAt)) {
  const { build } = await import("tsdown");
  // Declarations take ten times as long as the rest, and only a published package needs them.
  await build({ ...(!withTypes && { dts: false }), logLevel: "error" });
}
