import type { TroupeError } from "../values/error.ts";
import type { Conversation } from "./conversation.ts";

/** What one agent remembers: its backend's session, and its own instances of the ensembles that it asks. */
export class AgentSession {
  data: unknown;
  /** Which backends can read the session. */
  format: string | undefined;
  children: Map<string, Conversation> | undefined;

  closeChildren(reason: () => TroupeError): void {
    const { children } = this;
    this.children = undefined;
    for (const child of children?.values() ?? []) child.stop(reason());
  }
}
