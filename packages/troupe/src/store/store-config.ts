import { loadDependency } from "@troupe/core";
import { z } from "zod";
import type { Entry } from "../reading/entry.ts";
import { read } from "../reading/read.ts";

/** Matches a URL or `:memory:`, also after path resolution has turned `postgres://host` into `/folder/postgres:/host`. */
const notAFile = /(^|[\\/])(:memory:$|(file|sqlite):|[a-z][a-z\d+]+:\/)/;

export const storePathSchema = z
  .string()
  .min(1)
  .refine(
    (path) => !notAFile.test(path),
    "expected the path of a SQLite file, not a URL or :memory:. For memory, set no store",
  );

const path = storePathSchema.meta({ path: true });

const longForm = z.strictObject({
  path,
  retentionDays: z.number().positive().optional().describe("How long results and history are kept. Default: for good."),
});

export const storeSchema = z
  .union([path, longForm])
  .describe("The SQLite file that keeps requests and conversations. Without it, memory.");

export type StoreSettings = z.infer<typeof longForm>;

export const loadSqlite = () => loadDependency("SQLite", import("@troupe/sqlite"));

export async function readStoreSettings(entry: Entry): Promise<StoreSettings | undefined> {
  if (!entry.isGiven) return undefined;
  const store = typeof entry.value === "object" ? await read(entry, longForm) : await read(entry, path);
  return typeof store === "string" ? { path: store } : store;
}
