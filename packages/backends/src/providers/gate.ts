import type PQueue from "p-queue";
import type { ProviderConfig } from "./schema.ts";

/** Runs one HTTP call when the provider's limits allow it. */
export type Gate = <Result>(call: () => Promise<Result>, signal: AbortSignal) => Promise<Result>;

export const openGate: Gate = (call) => call();

export function createGate({ concurrency, requestsPerMinute }: ProviderConfig): Gate {
  if (!concurrency && !requestsPerMinute) return openGate;
  let queue: Promise<PQueue> | undefined;
  return async (call, signal) => {
    queue ??= import("p-queue").then(
      ({ default: Queue }) =>
        new Queue({
          concurrency: concurrency ?? Number.POSITIVE_INFINITY,
          ...(requestsPerMinute && { intervalCap: requestsPerMinute, interval: 60_000, strict: true }),
        }),
    );
    return (await queue).add(call, { signal });
  };
}
