// What `du` gives for a contender alone in an empty project: Troupe from its tarball, a peer at the field's version.
import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { installFlags, npm, readJson, root } from "./field.mjs";

function tarball(scratch) {
  const { name, version } = readJson(root, "package.json");
  const path = join(scratch, `${name}-${version}.tgz`);
  if (!existsSync(path)) npm(root, "pack", "--pack-destination", scratch);
  return path;
}

/** The package that an entry such as `@mastra/core/agent` is in. */
export const packageOf = (entry) => entry.match(/^(@[^/]+\/)?[^/]+/)[0];

export function installedSize({ field, scratch }, { entries, isPeer }) {
  const sources = isPeer ? entries.map(packageOf).map((name) => `${name}@${field.versions[name]}`) : [tarball(scratch)];
  const project = mkdtempSync(join(scratch, "size-"));
  writeFileSync(join(project, "package.json"), '{ "private": true }');
  npm(project, "install", ...installFlags, "--prefer-offline", ...sources);
  const kibibytes = execFileSync("du", ["-sk", join(project, "node_modules")], { encoding: "utf8" });
  const value = (Number.parseInt(kibibytes, 10) * 1024) / 1e6;
  // npm counts a binding.gyp as an install script, so with none of those nothing can call a compiler.
  const { packages } = readJson(project, "package-lock.json");
  const installScripts = Object.values(packages).filter(({ hasInstallScript }) => hasInstallScript).length;
  rmSync(project, { recursive: true });
  return { value, installScripts };
}
