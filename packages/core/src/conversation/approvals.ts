import { createHash } from "node:crypto";
import type { Approval, Decision } from "../contracts/approval.ts";
import type { Clock } from "../platform/clock.ts";
import { addressOf } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import { noSuchApproval } from "./refusals.ts";
import type { Request } from "./request.ts";
import type { Telemetry } from "./telemetry.ts";

/** An approval and its decision, if any. The top-level request keeps the record until the turn that asked has ended. */
export interface ApprovalRecord {
  readonly approval: Approval;
  readonly expiresAt: number;
  readonly decided: Promise<Decision>;
  decision?: Decision;
}

interface Pending {
  approval: Approval;
  request: Request;
  expiresAt: number;
  decide(decision: Decision): void;
  withdraw(): void;
}

/** The tool calls that are waiting for a person. */
export class Approvals {
  readonly #clock: Clock;
  readonly #telemetry: Telemetry;
  readonly #pending = new Map<string, Pending>();

  constructor(clock: Clock, telemetry: Telemetry) {
    this.#clock = clock;
    this.#telemetry = telemetry;
  }

  has(id: string): boolean {
    return this.#pending.has(id);
  }

  list(tenant: string | undefined): Approval[] {
    return [...this.#pending.values()]
      .map(({ approval }) => approval)
      .filter((approval) => isVisible(approval, tenant));
  }

  /** Adds a hint to a timeout if an approval is pending in the request's conversation, which the caller may not know of. */
  explain(error: TroupeError, { conversation: { address, ensembleName } }: Request): TroupeError {
    if (error.code !== "timeout") return error;
    for (const { approval } of this.#pending.values()) {
      if (approval.ensemble !== ensembleName || addressOf(approval.tenant, approval.conversation) !== address) continue;
      const cause = `A call of "${approval.tool}" in its conversation was waiting for a decision: see approvals and decide.`;
      return error.with({ message: `${error.message} ${cause}` });
    }
    return error;
  }

  /** Requests an approval. A turn that is replayed after a crash gets its earlier approval back, with any decision on it. */
  ask(request: Request, asked: Approval, timeoutMs: number): ApprovalRecord & { isNew: boolean } {
    const records = [...(request.approvals?.values() ?? [])];
    const earlier = records.find(({ approval: { id } }) => id === asked.id || id.replace(ownIdEnding, "") === asked.id);
    if (earlier && callOf(earlier.approval) === callOf(asked)) return { ...earlier, isNew: false };
    if (earlier) this.withdraw(request, earlier.approval.id);
    const approval = withOwnId(asked);
    this.#telemetry.emit("approval.requested", approval, request.context);
    return { ...this.restore(request, approval, this.#clock.now() + timeoutMs, undefined), isNew: true };
  }

  restore(request: Request, approval: Approval, expiresAt: number, decision: Decision | undefined): ApprovalRecord {
    const decided = new Promise<Decision>((resolve, reject) => {
      if (decision) return resolve(decision);
      const close = () => {
        cancelTimer();
        this.#pending.delete(approval.id);
      };
      const decide = (made: Decision) => {
        close();
        record.decision = made;
        request.persister?.markDirty();
        this.#telemetry.emit("approval.decided", { ...approval, decision: made }, request.context);
        resolve(made);
      };
      const withdraw = () => {
        close();
        reject(new TroupeError("cancelled", "The turn ended before the decision."));
      };
      const leftMs = Math.max(expiresAt - this.#clock.now(), 0);
      const cancelTimer = this.#clock.after(leftMs, () =>
        decide({ approve: false, reason: "Nobody decided in time." }),
      );
      this.#pending.set(approval.id, { approval, request, expiresAt, decide, withdraw });
    });
    // A restored approval may have no turn awaiting it yet, so withdrawing it must not cause an unhandled rejection.
    decided.catch(() => {});
    const record: ApprovalRecord = { approval, expiresAt, decided, decision };
    request.approvals ??= new Map();
    request.approvals.set(approval.id, record);
    request.persister?.markDirty();
    return record;
  }

  withdraw(request: Request, id: string): void {
    if (!request.approvals?.delete(id)) return;
    this.#pending.get(id)?.withdraw();
    request.persister?.markDirty();
  }

  /** Withdraws the approvals of one turn or, without `turnId`, all approvals of the request. */
  withdrawAll(request: Request, turnId?: string): void {
    for (const id of request.approvals?.keys() ?? [])
      if (turnId === undefined || id.startsWith(`${turnId}.`)) this.withdraw(request, id);
  }

  expiryTimes(): number[] {
    return [...this.#pending.values()].map(({ expiresAt }) => expiresAt);
  }

  /** Decides a pending approval, and returns the request that was waiting for it. */
  decide(tenant: string | undefined, id: string, decision: Decision): Request {
    const pending = this.#pending.get(id);
    if (!pending || !isVisible(pending.approval, tenant)) throw noSuchApproval(id);
    if (pending.approval.needs === "output" && decision.approve && decision.output === undefined) {
      const message = `The tool "${pending.approval.tool}" is answered by its caller: give its output with the decision.`;
      throw new TroupeError("invalid_input", message);
    }
    pending.decide(decision);
    return pending.request;
  }
}

const isVisible = (approval: Approval, tenant: string | undefined) =>
  tenant === undefined || approval.tenant === tenant;

const callOf = ({ tool, input = null }: Approval) => JSON.stringify([tool, input]);

const ownIdEnding = /~[0-9a-f]{16}$/;

/**
 * Appends a digest of the tool and its input to the id. A replayed turn may make a different call under the same id, and
 * a decision about the first call must not approve the second.
 */
function withOwnId(approval: Approval): Approval {
  const digest = createHash("sha256").update(callOf(approval)).digest("hex").slice(0, 16);
  return { ...approval, id: `${approval.id}~${digest}` };
}
