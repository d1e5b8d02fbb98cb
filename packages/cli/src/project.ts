import { dirname, resolve } from "node:path";
import { abortable } from "@troupe/core";
import { type Config, findConfig, loadConfig } from "@troupe/troupe";
import { loadDotenv } from "./dotenv.ts";
import type { Context } from "./lifetime.ts";

/** The options that every command takes. */
export interface ProjectOptions {
  config?: string;
}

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
