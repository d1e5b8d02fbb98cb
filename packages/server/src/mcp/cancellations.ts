import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Call } from "../call.ts";

const pollMs = 1000;

/**
 * Brings a client's cancellation to its tool call. With replicas the two may reach different servers, so a cancellation
 * that matches no call here is left in the key-value store, where each call looks for its own.
 */
export class Cancellations {
  readonly #cancellable = new Map<string, () => void>();

  /** Calls `cancel` if the request `id` of the session is cancelled before `call` ends. */
  listen(call: Call, session: string, id: string | number, cancel: () => void): void {
    const key = keyOf(call, session, id);
    this.#cancellable.set(key, cancel);
    call.onEnd(() => this.#cancellable.delete(key));
    if (call.replicas) void this.#pollStore(call, key);
  }

  async cancel(call: Call, session: string, id: string | number): Promise<void> {
    const key = keyOf(call, session, id);
    const cancel = this.#cancellable.get(key);
    if (cancel) cancel();
    else if (call.replicas) await call.troupe.kv.set(key, true);
  }

  async #pollStore({ troupe: { kv } }: Call, key: string): Promise<void> {
    // A store that fails now is asked again at the next poll.
    const isCancelled = () => kv.get(key).catch(() => false);
    do {
      await sleep(pollMs, undefined, { ref: false });
      if (!this.#cancellable.has(key)) return;
    } while (!(await isCancelled()));
    this.#cancellable.get(key)?.();
    await kv.set(key, undefined).catch(() => {});
  }
}

function keyOf({ tenant }: Call, session: string, id: string | number): string {
  return `mcp/cancelled/${createHash("sha256")
    .update(JSON.stringify([tenant, session, id]))
    .digest("base64url")}`;
}
