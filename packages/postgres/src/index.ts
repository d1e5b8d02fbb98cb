export { createReplica } from "@troupe/core/replica";
export { importContents } from "./import.ts";
export { openStore, type PostgresStore } from "./store.ts";
export { connectToStore } from "./store-connection.ts";
