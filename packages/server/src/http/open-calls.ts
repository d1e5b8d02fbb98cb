import { isWithinShare, Tally, TroupeError } from "@troupe/core";
import type { Call } from "../call.ts";
import { Failure, refusal } from "../failure.ts";
import { succeedsWithin } from "../within.ts";

const stopped = () => new TroupeError("stopped", "The server is shutting down. Try again soon.", { retryable: true });

/** How long an aborted call gets to send its error to the client. */
const errorFlushMs = 1000;

/** Tracks the open calls, to enforce `maxOpenCalls` and to finish or abort them at shutdown. */
export class OpenCalls {
  readonly #calls = new Set<Call>();
  readonly #count = new Tally();
  readonly #limit: number;
  #isClosing = false;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get size(): number {
    return this.#calls.size;
  }

  assertOpen(): void {
    if (this.#isClosing) throw new Failure(503, stopped());
  }

  add(call: Call): void {
    this.assertOpen();
    if (!isWithinShare(this.#count.of(call.tenant), this.size, this.#limit)) {
      throw refusal(429, "overloaded", `The server has ${this.#limit} calls open, its maxOpenCalls. Try again soon.`);
    }
    this.#calls.add(call);
    this.#count.add(call.tenant, 1);
    call.onEnd(() => {
      this.#calls.delete(call);
      this.#count.add(call.tenant, -1);
    });
  }

  stopAdmitting(): void {
    this.#isClosing = true;
    for (const call of this.#calls) call.isServerClosing = true;
  }

  /** Gives the open calls `graceMs` to end, then aborts the rest. Call `stopAdmitting` first. */
  async finish(graceMs: number): Promise<void> {
    const ended = Promise.all([...this.#calls].map((call) => new Promise<void>((resolve) => call.onEnd(resolve))));
    for (const call of this.#calls) if (call.isEndless) call.abort(stopped());
    if (await succeedsWithin(graceMs, ended)) return;
    for (const call of this.#calls) call.abort(stopped());
    await succeedsWithin(errorFlushMs, ended);
  }
}
