import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Config } from "@troupe/troupe";
import { usageError } from "./exit-code.ts";
import type { Context } from "./lifetime.ts";
import { defaultStore, loadProject, type ProjectOptions } from "./project.ts";

/** The config, with the store to look into: the one given, else its own, else the one that `troupe serve` has made. */
export async function loadStoredConfig(
  options: ProjectOptions & { store?: string },
  context: Context,
): Promise<Config> {
  const { config } = await loadProject(options, context);
  if (options.store !== undefined && !existsSync(options.store))
    throw usageError(`There is no store at ${options.store}. Check the path.`);
  const path = options.store ?? (!config.store && existsSync(defaultStore) ? defaultStore : undefined);
  if (path === undefined) return config;
  const settings = typeof config.store === "object" ? config.store : {};
  // A file's name is not a template.
  return { ...config, store: { ...settings, path: resolve(path).replaceAll("${", () => "$${") } };
}
