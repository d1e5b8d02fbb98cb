export { tryLock } from "./lock.ts";
export { openStore, readStore } from "./open.ts";
export type { SqliteStore } from "./store.ts";
