import { TroupeError } from "@troupe/core/error";
import { abortError, onAbort } from "@troupe/core/giving-up";
import { succeedsWithin } from "../within.ts";

export interface OpenCall {
  /** The abort reason is always a `TroupeError`. */
  signal: AbortSignal;
  abort(reason: TroupeError): void;
  end(): void;
}

const closed = () => new TroupeError("stopped", "This client is closed. Connect again.");

/** Tracks a client's open calls. Each call is aborted by its caller's signal or when the client closes. */
export class Scope {
  readonly #open = new Set<AbortController>();
  readonly #onEmpty: (() => void)[] = [];
  #isClosed = false;

  assertOpen(): void {
    if (this.#isClosed) throw closed();
  }

  open(signal?: AbortSignal): OpenCall {
    this.assertOpen();
    if (signal !== undefined && !(signal instanceof AbortSignal)) {
      throw new TroupeError("invalid_input", "Invalid options: signal: expected an AbortSignal");
    }
    if (signal?.aborted) throw abortError(signal, "The call");
    const controller = new AbortController();
    const stopWatching = signal && onAbort(signal, () => controller.abort(abortError(signal, "The call")));
    this.#open.add(controller);
    const end = () => {
      stopWatching?.();
      this.#open.delete(controller);
      if (this.#open.size === 0) for (const resolve of this.#onEmpty.splice(0)) resolve();
    };
    controller.signal.addEventListener("abort", end);
    return { signal: controller.signal, abort: (reason) => controller.abort(reason), end };
  }

  async close(graceMs: number): Promise<void> {
    // setTimeout fires immediately for a delay of 2 ** 31 ms or more.
    if (typeof graceMs !== "number" || !(graceMs >= 0 && graceMs < 2 ** 31)) {
      throw new TroupeError("invalid_input", `Invalid options: graceMs: expected a number from 0 to ${2 ** 31 - 1}`);
    }
    this.#isClosed = true;
    if (graceMs > 0 && this.#open.size > 0)
      await succeedsWithin(graceMs, new Promise<void>((resolve) => this.#onEmpty.push(resolve)));
    for (const controller of this.#open) controller.abort(closed());
  }
}
