import { setTimeout as delay } from "node:timers/promises";
import type { ReplicaLock } from "../contracts/replicas.ts";
import { TroupeError } from "../values/error.ts";
import type { ReplicaParts } from "./parts.ts";

/** A lock is the lease of a conversation under this name, which no ensemble can have. */
const lockEnsemble = "\u0001lock";
const longestPauseMs = 250;

/** See `Replicas.lock`. */
export async function takeLock(parts: ReplicaParts, name: string, signal?: AbortSignal): Promise<ReplicaLock> {
  const { store, unitOfWork, lifecycle } = parts;
  const key = { ensemble: lockEnsemble, address: name, ephemeral: false };
  for (let pauseMs = 10; ; pauseMs = Math.min(2 * pauseMs, longestPauseMs)) {
    signal?.throwIfAborted();
    if (lifecycle.phase === "closed") throw new TroupeError("stopped", "The troupe is closed.");
    const hold = await unitOfWork.read(() => store.take(key));
    if (hold) {
      const release = () => {
        hold.release();
        // Another replica may be waiting. If this batch fails, a later one or this replica's expiry frees the lease.
        store.sync().catch(() => {});
      };
      return { lost: hold.lost, release };
    }
    await delay(pauseMs);
  }
}
