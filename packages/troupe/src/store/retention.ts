import type { Clock } from "@troupe/core";
import type { SqliteStore } from "@troupe/sqlite";

export const dayMs = 24 * 60 * 60_000;
const hourMs = 60 * 60_000;
/** Requests are pruned in small batches, so that catching up on a large store never blocks other work for long. */
const batchSize = 1000;

/** Prunes now and every hour. Returns the function that stops it. */
export function keepPruned(
  store: SqliteStore,
  retentionDays: number,
  clock: Clock,
  onFailure: (error: unknown) => void,
): () => void {
  let cancelTimer = () => {};
  const sweep = () => {
    let isBehind = false;
    try {
      isBehind = store.pruneRequests(clock.now() - retentionDays * dayMs, { limit: batchSize }) === batchSize;
    } catch (error) {
      onFailure(error);
    }
    cancelTimer = clock.after(isBehind ? 10 : hourMs, sweep, { keepAlive: false });
  };
  sweep();
  return () => cancelTimer();
}
