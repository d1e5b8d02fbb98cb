import type { RequestOptions } from "./request-options.ts";

/** Whether a request has `conversation: undefined`. That is usually a missing user id, which makes users share one memory. */
export function hasUnsetConversation(options: Pick<RequestOptions, "conversation" | "ephemeral">): boolean {
  return "conversation" in options && options.conversation === undefined && !options.ephemeral;
}

export function unsetConversationWarning(ensemble: string): string {
  return `A request to "${ensemble}" has conversation: undefined, so it shares the conversation "default", and its memory, with every request that names none. Give each user a conversation, or leave the key out if sharing is intended. Set requireConversation: true on the ensemble to refuse such requests.`;
}
