import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { abortable } from "@troupe/core";
import { type Config, findConfig, loadConfig } from "@troupe/troupe";
import { loadDotenv } from "./dotenv.ts";
import { usageError } from "./exit-code.ts";
import type { Context } from "./lifetime.ts";

/** The options that every command takes. */
export interface ProjectOptions {
  config?: string;
}

export type StoreOptions = ProjectOptions & { store?: string };

export interface Project {
  file: string | undefined;
  config: Config;
}

/** The store that `troupe serve` uses if neither an option nor the config names a store. */
export const defaultStore = ".troupe/troupe.db";

/** Loads the .env files of the current folder and the config's folder. Returns the config's path. */
export async function loadEnvironment(options: ProjectOptions, { screen }: Context): Promise<string | undefined> {
  // Load ./.env before looking for the config, because it may set TROUPE_CONFIG.
  await loadDotenv(".env", screen);
  const file = options.config ?? (await findConfig());
  if (file && resolve(dirname(file)) !== process.cwd()) await loadDotenv(resolve(dirname(file), ".env"), screen);
  return file;
}

/** Loads .env and the config. If there is no config file, the default config has only the `echo` ensemble. */
export async function loadProject(options: ProjectOptions, context: Context): Promise<Project> {
  const file = await loadEnvironment(options, context);
  return { file, config: await abortable(loadConfig(file), context.signal) };
}

/** Loads the config and picks its store: `--store`, else the config's, else the default of `troupe serve`. */
export async function loadStoredConfig(options: StoreOptions, context: Context): Promise<Config> {
  const { config } = await loadProject(options, context);
  if (options.store !== undefined && !existsSync(options.store))
    throw usageError(`There is no store at ${options.store}. Check the path.`);
  const path = options.store ?? (!config.store && existsSync(defaultStore) ? defaultStore : undefined);
  if (path === undefined) return config;
  const settings = typeof config.store === "object" ? config.store : {};
  // Escape `${`, so that the path is not expanded as a config variable.
  return { ...config, store: { ...settings, path: resolve(path).replaceAll("${", () => "$${") } };
}
