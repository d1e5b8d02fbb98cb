import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { checkConfig, createTroupe, loadConfig, TroupeError } from "troupe";
import { onTestFinished } from "vitest";

export const repository = fileURLToPath(new URL("../../..", import.meta.url));

/** A folder of files that lasts for one test, with zod installed. */
export function project(files) {
  const cwd = realpathSync(mkdtempSync(join(tmpdir(), "troupe-config-")));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(join(repository, "node_modules/zod"), join(cwd, "node_modules/zod"), "junction");
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), content);
  }
  return cwd;
}

/** `files` is the text of troupe.yaml, or files by name. */
export function load(files, env = {}) {
  return loadConfig(undefined, { env, cwd: project(typeof files === "string" ? { "troupe.yaml": files } : files) });
}

export async function started(config, env = {}) {
  const troupe = await createTroupe(config, { env });
  onTestFinished(() => troupe.close());
  return troupe;
}

export async function open(files, env = {}) {
  return started(await load(files, env), env);
}

/** The lines of the config's error, without the one that counts them. */
export async function problemsOf(files, env = {}) {
  try {
    await checkConfig(await load(files, env));
    return [];
  } catch (error) {
    if (!(error instanceof TroupeError) || error.code !== "invalid_config") throw error;
    return error.message.split("\n").filter((line) => !line.startsWith("The config has"));
  }
}

export async function agentsOf(troupe, name) {
  return (await troupe.status(name)).agents.map((agent) => agent.name);
}
