/** What a server needs of a troupe whose store other processes share. This is not public API. */
export interface Replicas {
  /**
   * Waits until no other replica has the lock `name`, and takes it. Callers in one process are not kept apart. The store
   * frees the lock if this process dies.
   */
  lock(name: string, signal?: AbortSignal): Promise<ReplicaLock>;
}

export interface ReplicaLock {
  /** Aborts if the store has taken the lock away, because this process seemed dead. */
  readonly lost: AbortSignal;
  release(): void;
}

/** A registered symbol, so that a server and a troupe from two copies of the package still find each other. */
export const replicasKey: unique symbol = Symbol.for("troupe.replicas");

/** Nothing unless the troupe runs in this process, on a store that other processes share. */
export function replicasOf(troupe: object & { [replicasKey]?: Replicas }): Replicas | undefined {
  return troupe[replicasKey];
}
