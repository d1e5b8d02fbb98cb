import { createEngine, type EngineOptions, loadDependency } from "@troupe/core";
import type { Replica } from "@troupe/core/replica";
import type { PostgresStore } from "@troupe/postgres";
import type { SqliteStore } from "@troupe/sqlite";
import type { StoreSettings } from "./store-config.ts";

export const loadSqlite = () => loadDependency("SQLite", import("@troupe/sqlite"));
export const loadPostgres = () => loadDependency("The Postgres store", import("@troupe/postgres"));

export type OpenStore = SqliteStore | PostgresStore;

/** Opens the store that a troupe runs on. Each kind of store is loaded on first use. */
export async function openStore(settings: StoreSettings): Promise<OpenStore> {
  return "path" in settings
    ? (await loadSqlite()).openStore(settings.path)
    : (await loadPostgres()).openStore(settings);
}

/** On a store that processes share, the engine is one of its replicas. */
export async function engineOn<Spec>(
  store: OpenStore | undefined,
  options: EngineOptions<Spec>,
): Promise<Replica<Spec>> {
  return store && "isShared" in store ? (await loadPostgres()).createReplica(options, store) : createEngine(options);
}
