import type { Telemetry } from "../conversation/telemetry.ts";
import type { Commit, ConversationStore } from "../store/store.ts";
import { messageOf } from "../values/error.ts";

/** No entry of `kv` has this key, because theirs are JSON lists. */
const probeKey = "probe";
/** A disk that refuses requests may still have room for a few pages, so a smaller probe would succeed too early. */
const probeSize = 256 * 1024;
const probeEveryMs = 1000;

/** Knows whether the store can take new requests: from the commits that fail, and from what the store says of itself. */
export class StoreHealth {
  readonly #store: ConversationStore;
  readonly #telemetry: Telemetry;
  readonly #requestCommit: () => void;
  /** Set from a failed commit until a request or a probe has been written. */
  #writeFailure: string | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isProbeDue = false;
  #hasWarned = false;

  /** `requestCommit` makes the unit of work commit even if nothing has changed, so that `committed` can probe. */
  constructor(store: ConversationStore, telemetry: Telemetry, requestCommit: () => void) {
    this.#store = store;
    this.#telemetry = telemetry;
    this.#requestCommit = requestCommit;
  }

  /** Why the store is unhealthy, if it is. The first answer of each outage is also emitted as a warning. */
  check(): string | undefined {
    const why = this.#writeFailure ?? this.#store.whyUnhealthy?.();
    if (why !== undefined && !this.#hasWarned) this.#telemetry.emit("warning", { message: why });
    this.#hasWarned = why !== undefined;
    return why;
  }

  failed(cause: unknown): void {
    this.#writeFailure = `The store could not be written: ${messageOf(cause)}. Accepted requests go on, and are saved once it can be.`;
    this.check();
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.#isProbeDue = true;
      this.#requestCommit();
    }, probeEveryMs).unref();
  }

  /**
   * Call after each commit that has succeeded, before the next one begins. A retry that had nothing left to write, as after
   * a refused request, proves nothing. So this writes a probe now and then, and returns its promise.
   */
  committed(commits: Commit[]): Promise<void> | undefined {
    if (this.#writeFailure !== undefined) {
      const hasRequest = commits.some(({ writes }) => writes.some(({ call }) => call === "putRequest"));
      // A store on the network finds out by itself when it is back.
      if (hasRequest || this.#store.replaysCalls || this.#store.isShared) this.#recovered();
      else if (this.#isProbeDue) return this.#probe();
    }
    this.check();
    return undefined;
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  async #probe(): Promise<void> {
    this.#isProbeDue = false;
    try {
      for (const value of [JSON.stringify("x".repeat(probeSize)), null])
        await this.#store.commit([{ lease: undefined, writes: [{ call: "shelve", args: [probeKey, value, 0] }] }]);
      this.#recovered();
      this.check();
    } catch (cause) {
      this.failed(cause);
    }
  }

  #recovered(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#isProbeDue = false;
    this.#writeFailure = undefined;
  }
}
