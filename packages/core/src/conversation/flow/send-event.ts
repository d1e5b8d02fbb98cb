import { setTimeout as delay } from "node:timers/promises";
import { TroupeError } from "../../values/error.ts";
import { sizeOfEvent } from "../../values/heap-size.ts";
import type { Request } from "../request.ts";
import { inboxOf } from "./event-inbox.ts";

/** How long an event waits for recovered flows to replay. A nested flow under a halted agent never does, so the event is then kept as an early one. */
const longestResumeMs = 5000;

/** Gives an event to the flows in a top-level request. `hasFlow` says whether the ensemble's config has one, at any depth. */
export async function sendEvent(
  request: Request,
  { type, payload }: { type: string; payload?: unknown },
  hasFlow: boolean,
): Promise<void> {
  const { ensemble, tenant } = request.conversation;
  const { memory } = ensemble.services;
  const bytes = sizeOfEvent(payload);
  const letGo = request.awaitOutcome(() => {});
  let heldBytes = 0;
  try {
    memory.admit(tenant, bytes, "event");
    // An event that a flow takes stays in its journal, so it is counted for as long as the request is.
    memory.hold(request, bytes);
    heldBytes = bytes;
    // Only a flow that is back at its `waitForEvent` has the schema that decides whether the event is accepted.
    await flowsResumed(request);
    // The config does not show a flow that a guard has asked, but that flow opens the inbox when it begins to wait.
    if (!hasFlow && !request.events) {
      const message = `"${request.conversation.ensembleName}" has no flow that could take the event. For a strategy or a behavior, use notify.`;
      throw new TroupeError("invalid_input", message);
    }
    await inboxOf(request).send(type, payload);
  } catch (refusal) {
    memory.hold(request, -heldBytes);
    throw refusal;
  } finally {
    letGo();
  }
}

/** Resolves when the flows in a recovered request are back where they were. */
export async function flowsResumed(request: Request): Promise<void> {
  const deadline = performance.now() + longestResumeMs;
  // This polls, because a nested flow resumes only when the turns above it have been replayed, and nothing announces that.
  while (isResuming(request) && performance.now() < deadline) await delay(1);
}

const isResuming = (request: Request): boolean =>
  request.open &&
  (request.flow?.isCatchingUp || request.persister?.hasFlowsToResume || request.children().some(isResuming));
