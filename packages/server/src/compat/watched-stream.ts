import {
  type Approval,
  type PromptInput,
  type RequestOptions,
  type StreamEvent,
  type Troupe,
  TroupeError,
} from "@troupe/core";

export const defaultApprovalWaitMs = 60_000;

/** A tool call waited for a decision that the caller's protocol cannot carry, and nobody else made it. */
export class UndecidedCall extends TroupeError {
  constructor(approval: Approval, waitMs: number) {
    super(
      "cancelled",
      `${describeApproval(approval)} Nobody decided within ${waitMs / 1000} s, so the tool did not run and the ` +
        "request was cancelled. Decide through the server's approvals API while it waits, or use tell, which waits longer.",
      { agent: approval.agent },
    );
  }

  // TroupeError's own check goes by a brand that all of its kind carry.
  static override [Symbol.hasInstance](value: unknown): value is UndecidedCall {
    return Function.prototype[Symbol.hasInstance].call(UndecidedCall, value);
  }
}

export function describeApproval({ id, agent, tool, needs }: Approval): string {
  return `The call of "${agent}" to the tool "${tool}" needs ${needs === "output" ? "its output from the caller" : "approval"} (id ${id}).`;
}

/** `troupe.stream`, for a client that cannot answer approvals: it fails when one has waited for `approvalWaitMs`. */
export async function* watchedStream(
  troupe: Troupe<never>,
  ensemble: string,
  prompt: PromptInput,
  { approvalWaitMs, ...options }: RequestOptions & { approvalWaitMs: number },
): AsyncGenerator<StreamEvent, void> {
  const stream = troupe.stream(ensemble, prompt, options);
  const timers: NodeJS.Timeout[] = [];
  let undecided: UndecidedCall | undefined;

  async function giveUpOn(approval: Approval): Promise<void> {
    const waiting = await troupe.approvals().catch(() => [approval]);
    if (!waiting.some(({ id }) => id === approval.id)) return;
    undecided = new UndecidedCall(approval, approvalWaitMs);
    await stream.return?.();
  }

  try {
    for await (const event of stream) {
      if (event.type === "approval") timers.push(setTimeout(giveUpOn, approvalWaitMs, event.approval));
      yield event;
    }
  } catch (thrown) {
    throw undecided ?? thrown;
  } finally {
    for (const timer of timers) clearTimeout(timer);
  }
  if (undecided) throw undecided;
}
