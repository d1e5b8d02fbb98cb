import type { ReceivedCommand } from "@troupe/core/replica";
import type { ReplyRow } from "./batch.ts";
import type { HeldLease, Leases } from "./leases.ts";

interface Serving {
  lease: HeldLease;
  /** Aborts the command's signal, and lets go of the lease. */
  stop(): void;
}

export interface PendingReply {
  lease: HeldLease;
  command: string;
  kind: ReplyRow["kind"];
  compose(): string;
}

/** The commands that this replica is serving, and what it has to say to their senders. */
export class ReceivedCommands {
  readonly #leases: Leases;
  readonly #onReply: () => void;
  /** A command stays here until its answer is sent or its lease is released, so that no poll brings it again. */
  readonly #serving = new Map<string, Serving>();
  #replies: PendingReply[] = [];

  constructor(leases: Leases, onReply: () => void) {
    this.#leases = leases;
    this.#onReply = onReply;
  }

  get hasReplies(): boolean {
    return this.#replies.length > 0;
  }

  /** Call after the batch's replies and releases have been taken. */
  ids(): Record<string, 0> {
    for (const [id, { lease }] of this.#serving) if (this.#leases.find(lease.id) !== lease) this.#serving.delete(id);
    return Object.fromEntries([...this.#serving.keys()].map((id) => [id, 0]));
  }

  add(id: string, lease: HeldLease, body: string): ReceivedCommand {
    const controller = new AbortController();
    const hold = this.#leases.hold(lease);
    let isOpen = true;
    const leave = () => {
      isOpen = false;
      hold.release();
    };
    const stop = () => {
      leave();
      controller.abort();
    };
    const reply = (kind: ReplyRow["kind"], compose: () => string) => {
      if (!isOpen) return;
      this.#replies.push({ lease, command: id, kind, compose });
      this.#onReply();
    };
    this.#serving.set(id, { lease, stop });
    return {
      key: lease.key,
      body,
      signal: controller.signal,
      send: (compose) => reply("message", compose),
      replace: (next) => reply("replace", () => next),
      answer(answer) {
        reply("answer", () => answer);
        leave();
      },
      leave,
    };
  }

  takeReplies(): PendingReply[] {
    const replies = this.#replies.splice(0);
    for (const { command, kind } of replies) if (kind === "answer") this.#serving.delete(command);
    return replies;
  }

  withdrawn(id: string): void {
    this.#serving.get(id)?.stop();
    this.#serving.delete(id);
  }

  /** Call when the leases are lost. The replies are dropped, since the effects that they report are too. */
  dropAll(): void {
    for (const id of this.#serving.keys()) this.withdrawn(id);
    this.#replies = [];
  }
}
