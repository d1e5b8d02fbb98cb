import { dirname, resolve } from "node:path";
import { abortable } from "@troupe/core";
import { type Config, createTroupe, findConfig, loadConfig, type Troupe } from "@troupe/troupe";
import { loadDotenv } from "./dotenv.ts";
import type { Context } from "./lifetime.ts";

/** The options that every command takes. */
export interface ProjectOptions {
  config?: string;
}

/** Loads .env and the config. Without a file, the config offers `echo`. */
export async function loadProject(
  options: ProjectOptions,
  { screen, signal }: Context,
): Promise<{ file: string | undefined; config: Config }> {
  // First, because it may set TROUPE_CONFIG.
  await loadDotenv(".env", screen);
  const file = options.config ?? (await findConfig());
  if (file && resolve(dirname(file)) !== process.cwd()) await loadDotenv(resolve(dirname(file), ".env"), screen);
  return { file, config: await abortable(loadConfig(file), signal) };
}

/** The one place where commands get their `Troupe`. It is closed however `use` ends. */
export async function withTroupe<Result>(
  options: ProjectOptions & { lazy?: boolean },
  context: Context,
  use: (troupe: Troupe) => Promise<Result>,
): Promise<Result> {
  const { config } = await loadProject(options, context);
  const troupe = await createTroupe(config, { lazy: options.lazy });
  troupe.on("warning", ({ message }) => context.screen.warn(message));
  try {
    context.signal.throwIfAborted();
    return await use(troupe);
  } finally {
    await troupe.close();
  }
}
