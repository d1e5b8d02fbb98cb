import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { abortable } from "@troupe/core";
import { type Config, findConfig, loadConfig } from "@troupe/troupe";
import { escapeVariables, type StoreSettings, storeOf } from "@troupe/troupe/engine-parts";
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
  const named = options.store ?? (!config.store && existsSync(defaultStore) ? defaultStore : undefined);
  const store = named === undefined ? undefined : await storeOf(config, named);
  if (!store) return config;
  if ("path" in store && !existsSync(store.path))
    throw usageError(`There is no store at ${store.path}. Check the path.`);
  return withStore(config, store);
}

export function withStore(config: Config, { retentionDays, ...store }: StoreSettings): Config {
  const place =
    "path" in store ? { path: escapeVariables(resolve(store.path)) } : { ...store, url: escapeVariables(store.url) };
  return { ...config, store: { ...place, ...(retentionDays && { retentionDays }) } };
}
