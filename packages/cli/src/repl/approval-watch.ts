import type { Approval } from "@troupe/core";
import type { Address } from "../address.ts";
import { describeCall } from "../approver.ts";
import { isShared } from "../host.ts";
import type { Session } from "./session.ts";

const pollMs = 200;

/** Finds the approvals of tells, which have no stream to report them, by polling `troupe.approvals()`. */
export class ApprovalWatch {
  /** Called once for each tool call that the user has to decide with the `approve` or `deny` command. */
  onWaiting: (notice: string) => void = () => {};
  readonly #session: Session;
  readonly #hasPerson: boolean;
  readonly #timer: NodeJS.Timeout = setTimeout(async () => {
    await this.#poll().catch(() => {});
    // Restart the timer only after a poll ends, so that polls cannot pile up. Refreshing a cleared timer does nothing.
    this.#timer.refresh();
  }, pollMs).unref();
  /** A short number to type for each approval id. Numbers are never reused, so a stale one approves nothing. */
  readonly #numbers = new Map<string, number>();
  #count = 0;
  /** The last poll's approval ids. We warn only at a second sighting, as our own ask's stream may yet report one. */
  #lastSeen = new Set<string>();
  #blocked: { on: Address; signal: AbortSignal } | undefined;

  constructor(session: Session, hasPerson: boolean) {
    this.#session = session;
    this.#hasPerson = hasPerson;
  }

  /** Runs `work`, during which the user cannot type `approve`. Approvals that block it are prompted for at once. */
  async whileBlocked<Result>(on: Address, work: () => Promise<Result>): Promise<Result> {
    const over = new AbortController();
    this.#blocked = { on, signal: over.signal };
    try {
      return await work();
    } finally {
      this.#blocked = undefined;
      over.abort();
      await this.#session.approver.idle();
    }
  }

  async waiting(): Promise<(Approval & { number: number })[]> {
    return (await this.#fetch()).map((approval) => ({ ...approval, number: this.#numberOf(approval) }));
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  async #poll(): Promise<void> {
    const { approver, tells, host, screen } = this.#session;
    const approvals = await this.#fetch();
    const earlier = this.#lastSeen;
    this.#lastSeen = new Set(approvals.map(({ id }) => id));
    for (const approval of approvals) {
      const blocked = this.#blocked;
      const isOurs = tells.isUnseen(approval.token);
      const isBlocking =
        blocked?.on.name === approval.ensemble &&
        (isOurs || approval.conversation === (blocked.on.conversation ?? "default"));
      // On a server or a shared store, a script must not deny the tool calls of other people's requests.
      const mayDecide = isOurs || this.#hasPerson || !isShared(host);
      if (blocked && isBlocking && mayDecide) approver.take(approval, blocked.signal);
      else if (blocked && isBlocking && earlier.has(approval.id))
        screen.warn(`${approval.ensemble} ${approval.token} waits for someone to decide on ${describeCall(approval)}`);
      else if (!this.#hasPerson && isOurs) approver.take(approval, new AbortController().signal);
      else if (!blocked && !this.#numbers.has(approval.id)) {
        const number = this.#numberOf(approval);
        const call = `${approval.ensemble}: ${approval.agent} wants to call ${describeCall(approval)}`;
        const output = approval.needs === "output" ? " OUTPUT" : "";
        this.onWaiting(`${call}\n  approve ${number}${output}, or deny ${number}`);
      }
    }
  }

  async #fetch(): Promise<Approval[]> {
    const approvals = await this.#session.troupe.approvals();
    const ids = new Set(approvals.map(({ id }) => id));
    for (const id of this.#numbers.keys()) if (!ids.has(id)) this.#numbers.delete(id);
    return approvals;
  }

  #numberOf({ id }: Approval): number {
    const number = this.#numbers.get(id) ?? ++this.#count;
    this.#numbers.set(id, number);
    return number;
  }
}
