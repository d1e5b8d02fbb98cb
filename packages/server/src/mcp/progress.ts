import type { ServerContext } from "@modelcontextprotocol/server";
import type { StreamEvent } from "@troupe/core";
import { describeApproval } from "../compat/approvals.ts";

/** Tells a client that asked for it how its call is going. It repeats itself, since clients time out on silence. */
export class Progress {
  readonly #call: ServerContext["mcpReq"];
  readonly #heartbeat: NodeJS.Timeout;
  readonly #working = new Set<number>();
  #count = 0;
  #latest = "Working.";

  constructor(call: ServerContext["mcpReq"], everyMs: number) {
    this.#call = call;
    this.#heartbeat = setInterval(() => this.#say(this.#latest), everyMs);
  }

  /** Resolves once it is sent, so that a client that does not read holds up the stream and not our memory. */
  async report(event: StreamEvent): Promise<void> {
    if (event.type === "reply") return;
    const { agent, turn } = event;
    if (!this.#working.has(turn)) await this.#say(`${agent} is working.`);
    this.#working.add(turn);
    if (event.type === "tool_use") await this.#say(`${agent} is calling ${event.name}.`);
    else if (event.type === "approval") await this.#say(describeApproval(event.approval));
    else if (event.type === "tool_result") this.#latest = `${agent} is working.`;
    else if (event.type === "result") await this.#say(`${agent} has answered.`);
    else if (event.type === "error") await this.#say(`${agent} ended without an answer (${event.error.code}).`);
  }

  stop(): void {
    clearInterval(this.#heartbeat);
  }

  async #say(message: string): Promise<void> {
    const progressToken = this.#call._meta?.progressToken;
    if (progressToken === undefined) return;
    this.#latest = message;
    const params = { progressToken, progress: ++this.#count, message };
    // It fails only when the client has gone, and that cancels the call.
    await this.#call.notify({ method: "notifications/progress", params }).catch(() => {});
  }
}
