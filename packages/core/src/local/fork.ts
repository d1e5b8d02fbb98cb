import type { Ensemble } from "../engine/ensemble.ts";
import { importConversation } from "../engine/import-conversation.ts";
import type { ConversationCopy } from "../store/conversation-image.ts";
import { onceStored } from "./collecting.ts";

/** The second half of a fork. `exportConversation` is a separate call, because on a cluster each conversation has its own owner. */
export async function importTo(
  ensemble: Ensemble,
  address: string,
  copy: ConversationCopy,
  awaitsCommit: boolean,
): Promise<void> {
  await ensemble.withConversation(address, () => {
    const conversation = importConversation(ensemble, address, copy);
    return awaitsCommit ? onceStored(conversation) : undefined;
  });
}
