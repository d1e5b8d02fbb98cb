// A field is one Node and the peers' releases for it, in a folder with its own lockfile.
import { execFileSync } from "node:child_process";
import { cpSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

export const root = join(import.meta.dirname, "../../..");

export const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));

/** Standard output is kept for the tables. */
export function npm(cwd, ...args) {
  if (!process.env.npm_execpath) throw new Error("This has to install packages, so start it with `npm run bench`");
  execFileSync(process.execPath, [process.env.npm_execpath, ...args, "--loglevel=error"], { cwd, stdio: [0, 2, 2] });
}

export const installFlags = ["--prefix=.", "--ignore-scripts", "--no-audit", "--no-fund"];

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Installs a folder's packages, without their install scripts, if its lockfile has changed. `finish` completes an install. */
export function installIfStale(folder, finish = () => {}) {
  const stamp = join(folder, "node_modules/.installed");
  if (changedAt(stamp) >= changedAt(join(folder, "package-lock.json"))) return;
  npm(folder, "ci", ...installFlags);
  finish();
  writeFileSync(stamp, "");
}

/** The only install script that runs is the one with which `node` gets its binary. */
export function prepareField(major) {
  const folder = join(import.meta.dirname, `node-${major}`);
  const nodePackage = join(folder, "node_modules/node");
  installIfStale(folder, () =>
    execFileSync(process.execPath, ["installArchSpecificPackage.js"], { cwd: nodePackage, stdio: [0, 2, 2] }),
  );
  // A module finds its packages by where it lies, so each field needs the contenders beside its own node_modules.
  cpSync(join(import.meta.dirname, "contenders"), join(folder, "contenders"), { recursive: true });
  return {
    major,
    folder,
    node: join(nodePackage, readJson(nodePackage, "package.json").bin.node),
    versions: readJson(folder, "package.json").dependencies,
  };
}
