import type { Approval, StreamEvent, Troupe } from "@troupe/core";
import { type Failure, refusal } from "../failure.ts";

export function describeApproval({ id, agent, tool, needs }: Approval): string {
  const lacking = needs === "output" ? "its output from the caller" : "approval";
  return `The call of "${agent}" to the tool "${tool}" needs ${lacking} (id ${id}).`;
}

/** Cancels the request if an approval is undecided after `waitMs`. For protocols that cannot send a decision. */
export async function* limitApprovalWait(
  events: AsyncIterable<StreamEvent>,
  troupe: Troupe<never>,
  waitMs: number,
): AsyncGenerator<StreamEvent, void> {
  const timers: NodeJS.Timeout[] = [];
  let failure: Failure | undefined;

  async function giveUpOn(approval: Approval): Promise<void> {
    if (!(await troupe.approvals()).some(({ id }) => id === approval.id)) return;
    failure = undecided(approval, waitMs);
    await troupe.cancel(approval.ensemble, approval.token);
  }

  try {
    for await (const event of events) {
      // Errors of `giveUpOn` are ignored, because an unreachable troupe also ends the stream with an error.
      if (event.type === "approval")
        timers.push(setTimeout(() => giveUpOn(event.approval).catch(() => {}), waitMs).unref());
      yield event;
    }
  } catch (thrown) {
    throw failure ?? thrown;
  } finally {
    for (const timer of timers) clearTimeout(timer);
  }
}

function undecided(approval: Approval, waitMs: number): Failure {
  const outcome = `Nobody decided within ${waitMs / 1000} s, so the tool did not run and the request was cancelled.`;
  const advice = "Decide while the call waits, in the dashboard or with decide. A tell waits longer.";
  const message = `${describeApproval(approval)} ${outcome} ${advice}`;
  return refusal(422, "cancelled", message, { reason: "approval_required" });
}
