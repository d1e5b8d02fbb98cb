import type { Approval, Decision } from "../approval.ts";
import type { Clock } from "../clock.ts";
import { TroupeError } from "../error.ts";
import type { Telemetry } from "../telemetry.ts";

interface Pending {
  approval: Approval;
  decide(decision: Decision): void;
}

/** The tool calls that are waiting for a person. */
export class Approvals {
  readonly #clock: Clock;
  readonly #telemetry: Telemetry;
  readonly #pending = new Map<string, Pending>();
  readonly #withdrawals = new WeakMap<object, (() => void)[]>();

  constructor(clock: Clock, telemetry: Telemetry) {
    this.#clock = clock;
    this.#telemetry = telemetry;
  }

  list(): Approval[] {
    return [...this.#pending.values()].map(({ approval }) => approval);
  }

  request(approval: Approval, timeoutMs: number, signal: AbortSignal, owner: object): Promise<Decision> {
    if (this.#pending.has(approval.id)) {
      throw new TroupeError("invalid_input", `The tool call "${approval.callId}" is already waiting for a decision.`);
    }
    return new Promise((resolve, reject) => {
      const close = () => {
        callOff();
        signal.removeEventListener("abort", withdraw);
        if (this.#pending.get(approval.id)?.approval === approval) this.#pending.delete(approval.id);
      };
      const withdraw = () => {
        close();
        reject(signal.reason ?? new TroupeError("cancelled", "The turn ended before the decision."));
      };
      const decide = (decision: Decision) => {
        close();
        this.#telemetry.emit("approval.decided", { ...approval, decision });
        resolve(decision);
      };
      const callOff = this.#clock.after(timeoutMs, () => decide({ approve: false, reason: "Nobody decided in time." }));
      signal.addEventListener("abort", withdraw);
      this.#withdrawals.set(owner, [...(this.#withdrawals.get(owner) ?? []), withdraw]);
      this.#pending.set(approval.id, { approval, decide });
      this.#telemetry.emit("approval.requested", approval);
    });
  }

  withdraw(owner: object): void {
    for (const withdraw of this.#withdrawals.get(owner) ?? []) withdraw();
  }

  decide(id: string, decision: Decision): void {
    const pending = this.#pending.get(id);
    if (!pending)
      throw new TroupeError("not_found", `No tool call "${id}" is waiting. It may have been decided or cancelled.`);
    if (pending.approval.needs === "output" && decision.approve && decision.output === undefined) {
      throw new TroupeError(
        "invalid_input",
        `The tool "${pending.approval.tool}" is answered by its caller: give its output with the decision.`,
      );
    }
    pending.decide(decision);
  }
}
