// Installs this folder's tools when they are out of date. Install scripts stay off, but for the one that claude needs.
import { execFileSync } from "node:child_process";
import { statSync, writeFileSync } from "node:fs";

process.chdir(import.meta.dirname);
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const node = (...args) => execFileSync(process.execPath, args, { stdio: "inherit" });
const stamp = "node_modules/.installed";

if (changedAt(stamp) < changedAt("package-lock.json")) {
  node(process.env.npm_execpath, "ci", "--prefix=.", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund");
  node("node_modules/@anthropic-ai/claude-code/install.cjs");
  writeFileSync(stamp, "");
}
