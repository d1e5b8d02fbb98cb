import type { TroupeError } from "../values/error.ts";
import type { Conversation } from "./conversation.ts";

/** What one agent remembers: its backend's session, and its nested conversations with the ensembles that it asks. */
export class AgentSession {
  data: unknown;
  /** The `sessionFormat` of the backend that wrote `data`. Only a backend with the same format can read it. */
  format: string | undefined;
  children: Map<string, Conversation> | undefined;

  closeChildren(reason: () => TroupeError): void {
    const { children } = this;
    this.children = undefined;
    for (const child of children?.values() ?? []) child.stop(reason());
  }
}
