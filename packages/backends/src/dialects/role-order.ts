import type { Wire } from "../http/wire.ts";
import type { ModelRequest } from "./dialect.ts";

/** The user message that is put in front of a history that starts with the assistant. */
export const openingText = "Begin.";

/** The role of a Chat Completions message or a Responses item. */
export const roleOf = ({ role, type }: Wire): unknown => (type === "function_call_output" ? "tool" : role);

/** Adds the short messages that a server needs if it is strict about which role may follow which. */
export function withRolesInOrder(
  messages: Wire[],
  { quirks, previous }: Pick<ModelRequest, "quirks" | "previous">,
  messageOf: (role: "user" | "assistant", text: string, at: number) => Wire,
): Wire[] {
  return messages.flatMap((message, at) => {
    const before = messages[at - 1];
    const role = roleOf(message);
    if (!before) {
      const needsOpening = quirks.has("userFirst") && !previous && role !== "user";
      return needsOpening ? [messageOf("user", openingText, at), message] : [message];
    }
    if (quirks.has("noUserAfterTool") && role === "user" && roleOf(before) === "tool") {
      return [messageOf("assistant", "I have the results.", at), message];
    }
    if (quirks.has("noAssistantAfterAssistant") && role === "assistant" && roleOf(before) === "assistant") {
      return [messageOf("user", "Continue.", at), message];
    }
    return [message];
  });
}
