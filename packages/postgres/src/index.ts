export { createReplica } from "@troupe/core/replica";
export { openStore, type PostgresStore } from "./store.ts";
