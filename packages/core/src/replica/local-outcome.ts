import type { Request } from "../conversation/request.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import type { Outcome } from "../values/reply.ts";

/**
 * Whether a request that has ended in this process is still open in the store, because its lease was lost or its ensemble
 * has closed. Ask in the step that ends it.
 */
export function goesOnElsewhere({ conversation }: Request): boolean {
  const tree = ConversationPersister.of(conversation)?.tree;
  return !tree || tree.lost !== undefined || tree.owner.frozen;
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
