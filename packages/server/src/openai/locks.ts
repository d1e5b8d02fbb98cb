import { abortable } from "@troupe/core";
import type { Call } from "../call.ts";
import { StoredConversation } from "./stored-conversation.ts";

/** Makes the HTTP calls that change one conversation run one at a time, in order of arrival. */
export class ConversationLocks {
  readonly #queueTails = new Map<string, Promise<void>>();

  /** Waits for the conversation's lock, then loads the conversation. The lock is released when `call` ends. */
  async hold(call: Call, id: string): Promise<StoredConversation> {
    const key = JSON.stringify([call.tenant, id]);
    const ahead = this.#queueTails.get(key);
    const ended = new Promise<void>((resolve) => call.onEnd(resolve));
    const released: Promise<void> = Promise.all([ahead, ended]).then(() => {
      if (this.#queueTails.get(key) === released) this.#queueTails.delete(key);
    });
    this.#queueTails.set(key, released);
    if (ahead) await abortable(ahead, call.signal);
    return StoredConversation.load(call.troupe.kv, id);
  }
}
