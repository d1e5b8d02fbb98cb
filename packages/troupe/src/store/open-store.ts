import { loadDependency, TroupeError } from "@troupe/core";
import type { SqliteStore } from "@troupe/sqlite";
import type { StoreSettings } from "./store-config.ts";

export const loadSqlite = () => loadDependency("SQLite", import("@troupe/sqlite"));

/** Opens the store that a troupe runs on. Each kind of store is loaded on first use. */
export async function openStore(settings: StoreSettings): Promise<SqliteStore> {
  if ("path" in settings) return (await loadSqlite()).openStore(settings.path);
  throw new TroupeError("store_error", "This build has no Postgres store.");
}
