import { parseInput, TroupeError } from "@troupe/core";
import { z } from "zod";
import type { Config } from "../spec.ts";
import { storeOf } from "./maintenance.ts";
import { loadPostgres, loadSqlite } from "./open-store.ts";
import { isAddress } from "./store-address.ts";

const pathSchema = z
  .string()
  .min(1)
  .refine((path) => !isAddress(path), "expected the path of the SQLite file to copy, not a URL");

const optionsSchema = z.strictObject({ signal: z.instanceof(AbortSignal).optional() });

/**
 * Copies the SQLite store at `path`, open work included, into the Postgres store that the config names. It copies all or
 * nothing, and leaves the file unchanged. No process may be running on the file, and the destination must be empty.
 */
export async function copyStore(
  path: string,
  config: Config,
  options: { signal?: AbortSignal | undefined } = {},
): Promise<{ requests: number; open: number; conversations: number }> {
  const { signal } = parseInput(optionsSchema, options, "options");
  parseInput(pathSchema, path, "source");
  const destination = await storeOf(config);
  if (!destination || !("url" in destination))
    throw new TroupeError("invalid_config", "The config's store must be the Postgres database to copy into.");
  const source = (await loadSqlite()).readContents(path);
  try {
    return await (await loadPostgres()).importContents(destination, source.contents, signal);
  } finally {
    source.close();
  }
}
