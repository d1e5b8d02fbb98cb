import { stat } from "node:fs/promises";
import { resolve } from "node:path";
import type { Environment } from "../reading/variables.ts";

export interface FindOptions {
  /** Default: `process.env`. */
  env?: Environment;
  /** Default: the working folder. */
  cwd?: string;
}

const names = ["troupe.config.ts", "troupe.config.js", "troupe.config.mjs", "troupe.yaml", "troupe.yml", "troupe.json"];

/** The path in `TROUPE_CONFIG`, else the first config in the working folder or its `config/`. */
export async function findConfig({ env = process.env, cwd = "." }: FindOptions = {}): Promise<string | undefined> {
  if (env.TROUPE_CONFIG) return resolve(cwd, env.TROUPE_CONFIG);
  const candidates = [".", "config"].flatMap((folder) => names.map((name) => resolve(cwd, folder, name)));
  const found = await Promise.all(candidates.map((path) => stat(path).catch(() => undefined)));
  return candidates.find((_, index) => found[index]?.isFile());
}
