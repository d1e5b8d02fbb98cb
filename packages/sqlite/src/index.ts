export { openStore, readStore } from "./open.ts";
export type { SqliteStore } from "./store.ts";
