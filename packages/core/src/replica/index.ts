// What a store that replicas share builds on. It is loaded only with such a store, and none of it is public.

export { noContext } from "../platform/async-context.ts";
export { leaseHeldElsewhere } from "../store/lease-held.ts";
export type {
  Hold,
  ReceivedCommand,
  RecordRow,
  ReplicaReport,
  SentCommand,
  SharedCatalog,
  SharedStore,
  StoreListener,
} from "../store/shared-store.ts";
export { createReplica, type Replica } from "./create-replica.ts";
