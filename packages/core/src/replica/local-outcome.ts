import type { MemberEvent } from "../contracts/events.ts";
import type { Request } from "../conversation/request.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import type { Outcome } from "../values/reply.ts";

/**
 * Whether a request that has ended in this process is still open in the store, because its lease was lost or its ensemble
 * has closed. Call it in the step that ends the request.
 */
export function goesOnElsewhere({ conversation }: Request): boolean {
  const tree = ConversationPersister.of(conversation)?.tree;
  return !tree || tree.lost !== undefined || tree.owner.frozen;
}

/**
 * Passes on a request's events while this process runs it, and returns the function that unsubscribes. The errors of turns
 * that are aborted because the request goes on elsewhere are left out, since the next owner runs those turns again.
 */
export function onLocalEvent(request: Request, push: (event: MemberEvent) => void): () => void {
  return request.addReader((event) => {
    if (event.type !== "error" || !goesOnElsewhere(request)) push(event);
  });
}

/**
 * Calls `done` with the outcome of a request in this process once that is committed, or with nothing if only the store can
 * tell the outcome. Returns the function that unsubscribes.
 */
export function onLocalOutcome(request: Request, done: (outcome: Outcome | undefined) => void): () => void {
  const tree = ConversationPersister.of(request.conversation)?.tree;
  return request.awaitOutcome(async (outcome) => {
    const isFinal = !goesOnElsewhere(request);
    await tree?.owner.unitOfWork.committed();
    done(isFinal && !tree?.lost ? outcome : undefined);
  });
}
