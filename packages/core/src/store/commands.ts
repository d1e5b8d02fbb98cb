import type { Decision } from "../contracts/approval.ts";
import type { ErrorJson } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import type { ConversationCopy } from "./conversation-image.ts";

// Calls as data, so that a store can carry them to the process that owns a conversation. Restate journals them, so later
// releases must read these shapes.

/** The conversation that a command is for. */
export interface ConversationRef {
  ensemble: string;
  tenant?: string;
  conversation: string;
  ephemeral?: boolean;
}

export type ConversationSpelling = "named" | "undefined";

/** A call on one conversation. */
export type Command =
  | {
      type: "ask" | "stream" | "tell";
      prompt: Prompt;
      options: { idempotencyKey?: string; [option: string]: unknown };
      /** How the caller gave the `conversation` option. The reference does not show whether `default` was named. */
      conversationOption?: ConversationSpelling;
    }
  | { type: "cancel" | "request"; token: string }
  /** Asks the conversation's host to store an open request's events, past and new. Its value is whether it was open. */
  | { type: "watch"; token: string }
  /** The two halves of a fork. An export's value is JSON text, so that a value that was cut on its way cannot be read. */
  | { type: "export" }
  | { type: "import"; copy: ConversationCopy }
  | { type: "sendEvent"; token: string; event: { type: string; payload?: unknown } }
  | { type: "notify"; event: unknown }
  | { type: "decide"; id: string; decision: Decision }
  | { type: "interrupt" | "resume" | "reset" | "status" | "stop" };

/** Whether a command changes nothing that a caller could see, so that it is safe to perform again. */
export const onlyReads = ({ type }: Command): boolean => type === "status" || type === "request" || type === "export";

/** The result of a command. An error is a value here, because only the message of a thrown error would cross processes. */
export type CommandResult<Value = unknown> = { value?: Value; error?: undefined } | { error: ErrorJson };
