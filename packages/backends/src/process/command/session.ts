import type { Message } from "@troupe/core";

/** The earlier turns of a command, which Troupe keeps because the program itself remembers nothing. */
export interface CommandSession {
  /** The token of the request that the latest turn belongs to. */
  token: string;
  messages: Message[];
}
