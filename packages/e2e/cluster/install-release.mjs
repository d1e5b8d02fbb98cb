// Builds Troupe 0.1.0 from git history, with its own lockfile, for upgrade.test.ts.
// This runs before the tests, because they have no network to install with.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { release } from "./release.mjs";

const root = join(import.meta.dirname, "../../..");
const hasCommit = () => spawnSync("git", ["cat-file", "-e", release.commit], { cwd: root }).status === 0;

// A shallow clone lacks the commit. The test then says so.
if (!existsSync(release.folder) && hasCommit()) {
  // The build fails under node_modules, so it is moved there afterwards. That also keeps half a build from being used.
  const cwd = mkdtempSync(join(import.meta.dirname, "../.building-"));
  try {
    const archive = execFileSync("git", ["archive", release.commit], { cwd: root, maxBuffer: 2 ** 28 });
    execFileSync("tar", ["-x"], { cwd, input: archive });
    const env = { ...process.env, npm_config_prefer_offline: "true" };
    execFileSync(process.execPath, [".tools/bootstrap.mjs"], { cwd, env, stdio: "inherit" });
    mkdirSync(dirname(release.folder), { recursive: true });
    renameSync(cwd, release.folder);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
