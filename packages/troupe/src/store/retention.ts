import type { Clock } from "@troupe/core";
import type { OpenStore } from "./open-store.ts";

export const dayMs = 24 * 60 * 60_000;
const hourMs = 60 * 60_000;
/** Requests are pruned in small batches, so that catching up on a large store never blocks other work for long. */
export const batchSize = 1000;

/** Prunes now and every hour. Returns the function that stops it. */
export function keepPruned(
  store: OpenStore,
  retentionDays: number,
  clock: Clock,
  onFailure: (error: unknown) => void,
): () => void {
  let isStopped = false;
  let cancelTimer = () => {};
  const sweep = async () => {
    let isBehind = false;
    try {
      const before = clock.now() - retentionDays * dayMs;
      if ("isShared" in store) ({ isBehind } = await store.pruning.pruneBatch(before, batchSize));
      else isBehind = store.pruneRequests(before, { limit: batchSize }) === batchSize;
    } catch (error) {
      if (!isStopped) onFailure(error);
    }
    if (!isStopped) cancelTimer = clock.after(isBehind ? 10 : hourMs, sweep, { keepAlive: false });
  };
  void sweep();
  return () => {
    isStopped = true;
    cancelTimer();
  };
}
