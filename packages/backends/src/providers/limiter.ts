import type PQueue from "p-queue";
import type { ProviderConfig } from "./schema.ts";

/** Waits until the provider's limits allow one more HTTP call. Resolves with the function to call when that has ended. */
export type Limiter = (signal: AbortSignal) => Promise<() => void>;

/** Returns `undefined` for a provider without limits. */
export function createLimiter({ concurrency, requestsPerMinute }: ProviderConfig): Limiter | undefined {
  if (!concurrency && !requestsPerMinute) return undefined;
  const rate = requestsPerMinute && { intervalCap: requestsPerMinute, interval: 60_000, strict: true };
  const options = { concurrency: concurrency ?? Number.POSITIVE_INFINITY, ...rate };
  let loading: Promise<PQueue> | undefined;
  return async (signal) => {
    loading ??= import("p-queue").then(({ default: Queue }) => new Queue(options));
    const queue = await loading;
    return new Promise((enter, reject) => {
      queue.add(() => new Promise<void>((leave) => enter(leave)), { signal }).catch(reject);
    });
  };
}
