import { RoundRobin } from "@troupe/core";
import PQueue, { type Queue, type QueueAddOptions } from "p-queue";
import type { ProviderConfig } from "./schema.ts";

/** Waits until the provider's limits allow one more HTTP call. Resolves with the function to call when that has ended. */
export type Limiter = (signal: AbortSignal, tenant: string | undefined) => Promise<() => void>;

type Run = () => Promise<unknown>;
type CallOptions = QueueAddOptions & { tenant?: string | undefined };

/** Makes p-queue serve the tenants in turn. */
class TenantQueue implements Queue<Run, CallOptions> {
  readonly #order = new RoundRobin<string>();
  readonly #byId = new Map<string, { run: Run; tenant: string | undefined }>();

  get size(): number {
    return this.#order.size;
  }

  /** p-queue gives every task an `id`. */
  enqueue(run: Run, { id = "", tenant }: Partial<CallOptions> = {}): void {
    this.#byId.set(id, { run, tenant });
    this.#order.push(tenant, id);
  }

  dequeue(): Run | undefined {
    const id = this.#order.shift() ?? "";
    const call = this.#byId.get(id);
    this.#byId.delete(id);
    return call?.run;
  }

  remove(id: string): void {
    this.#order.delete(this.#byId.get(id)?.tenant, id);
    this.#byId.delete(id);
  }

  // p-queue requires these two for priorities. All calls have the same.
  filter(): Run[] {
    return [...this.#byId.values()].map(({ run }) => run);
  }

  setPriority(): void {}
}

/** Returns `undefined` for a provider without limits. */
export function createLimiter({ concurrency, requestsPerMinute }: ProviderConfig): Limiter | undefined {
  if (!concurrency && !requestsPerMinute) return undefined;
  const rate = requestsPerMinute && { intervalCap: requestsPerMinute, interval: 60_000, strict: true };
  const queue = new PQueue<TenantQueue, CallOptions>({
    concurrency: concurrency ?? Infinity,
    queueClass: TenantQueue,
    ...rate,
  });
  return (signal, tenant) =>
    new Promise((enter, reject) => {
      queue.add(() => new Promise<void>((leave) => enter(leave)), { signal, tenant }).catch(reject);
    });
}
