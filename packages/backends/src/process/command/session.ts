import type { Message } from "@troupe/core";

/** A program remembers nothing, so its turns are kept for it. */
export interface CommandSession {
  /** The request of the last of them. */
  token: string;
  messages: Message[];
}
