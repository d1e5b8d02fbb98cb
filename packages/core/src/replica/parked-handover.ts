import type { ConversationTree } from "../persistence/conversation-tree.ts";
import { leaseLost } from "../persistence/unit-of-work.ts";

const handOverEveryMs = 10_000;
/** Longer than any replica's interval between polls. */
const standBackMs = 700;

/**
 * Now and then lets go of the conversations whose requests this replica's config cannot run, and leaves the other replicas
 * time to take them. During a deploy, one of those may have a config that fits.
 */
export class ParkedHandover {
  /** When each ensemble's latest handover began. */
  readonly #begunAt = new Map<string, number>();

  /** Whether this replica should leave the ensemble's unowned work to the others for now. */
  isStandingBack(ensemble: string): boolean {
    return this.#msSinceBegun(ensemble) < standBackMs;
  }

  offer(tree: ConversationTree): void {
    const { conversation, key } = tree;
    if (!conversation?.requests.size || !tree.isSaved) return;
    for (const request of conversation.requests) if (!request.whyParked) return;
    if (conversation.agentRefs().some(({ agent }) => agent?.activity)) return;
    if (this.#msSinceBegun(key.ensemble) > handOverEveryMs) this.#begunAt.set(key.ensemble, performance.now());
    if (this.#msSinceBegun(key.ensemble) < standBackMs / 10) tree.lose(leaseLost());
  }

  #msSinceBegun(ensemble: string): number {
    return performance.now() - (this.#begunAt.get(ensemble) ?? -Infinity);
  }
}
