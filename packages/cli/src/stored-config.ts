import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Config } from "@troupe/troupe";
import { usageError } from "./exit-code.ts";
import type { Context } from "./lifetime.ts";
import { defaultStore, loadProject, type ProjectOptions } from "./project.ts";

/** Loads the config and picks its store: `--store`, else the config's, else the default of `troupe serve`. */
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
  // Escape `${`, so that the path is not expanded as a config variable.
  return { ...config, store: { ...settings, path: resolve(path).replaceAll("${", () => "$${") } };
}
