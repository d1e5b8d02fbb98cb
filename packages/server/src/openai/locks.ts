import { TroupeError } from "@troupe/core";
import type { Call } from "../call.ts";
import { NamedLocks } from "../named-locks.ts";
import { StoredConversation } from "./stored-conversation.ts";

/** Makes the HTTP calls that change one conversation run one at a time. */
export class ConversationLocks {
  readonly #locks = new NamedLocks();

  /** Waits for the conversation's lock, then loads the conversation. The lock is released when `call` ends. */
  async hold(call: Call, id: string): Promise<StoredConversation> {
    const { lost, release } = await this.#locks.take(
      JSON.stringify(["openai", call.tenant, id]),
      call.replicas,
      call.signal,
    );
    const message = "This server lost its lock on the conversation. Try again.";
    const onLost = () => call.abort(new TroupeError("store_error", message, { retryable: true }));
    if (call.replicas) lost.addEventListener("abort", onLost);
    call.onEnd(() => {
      lost.removeEventListener("abort", onLost);
      release();
    });
    return StoredConversation.load(call.troupe.kv, id);
  }
}
