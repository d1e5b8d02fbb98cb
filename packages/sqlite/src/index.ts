export { tryLock } from "./lock.ts";
export { openStore, readContents, readStore } from "./open.ts";
export type { SqliteStore } from "./store.ts";
