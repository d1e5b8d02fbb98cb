import { randomUUID } from "node:crypto";
import { type PromptRequest, type PromptResponse, RequestError } from "@agentclientprotocol/sdk";
import { answer } from "./answer.ts";
import type { Editor } from "./editor.ts";
import { promptOf } from "./prompt.ts";
import { replayOf } from "./replay.ts";
import type { Served } from "./served.ts";

interface Setup {
  cwd: string;
  mcpServers?: readonly unknown[];
}

interface Session {
  cwd: string;
  /** The prompts that have not been answered, each with the controller that cancels it. */
  prompts: Map<AbortController, Promise<unknown>>;
}

const resourceNotFound = -32002;

/** The sessions that an editor has opened. A session is a conversation of the ensemble, under the same id. */
export class Sessions {
  readonly #served: Served;
  readonly #open = new Map<string, Session>();

  constructor(served: Served) {
    this.#served = served;
  }

  create(setup: Setup): string {
    const id = `acp-${randomUUID()}`;
    this.#add(id, setup);
    return id;
  }

  /** Opens an earlier conversation. With `editor`, its history is replayed. */
  async load({ sessionId: conversation, ...setup }: Setup & { sessionId: string }, editor?: Editor): Promise<void> {
    const { troupe, name, host } = this.#served;
    const isOpen = this.#open.has(conversation);
    if (!isOpen && (host === "store" || host === "replica")) await this.#cancelLeftOver(conversation);
    let exists = isOpen;
    let after: string | undefined;
    do {
      const page = await troupe.history(name, { conversation, after });
      exists ||= page.items.length > 0;
      await editor?.send(page.items.flatMap(replayOf));
      after = page.next;
    } while (editor && after !== undefined);

    if (exists) return this.#add(conversation, setup);
    const advice =
      host === "memory" ? "Sessions outlast the process only with a store: add --store FILE." : "Begin a new one.";
    throw new RequestError(resourceNotFound, `"${name}" has no session "${conversation}". ${advice}`);
  }

  async prompt({ sessionId, prompt }: PromptRequest, editor: Editor, withdrawn: AbortSignal): Promise<PromptResponse> {
    const session = this.#open.get(sessionId);
    if (!session) throw new RequestError(resourceNotFound, `The session "${sessionId}" is not open. Load it first.`);
    const cancel = new AbortController();
    const signal = AbortSignal.any([cancel.signal, withdrawn]);
    // A server refuses a caller's context unless it is set up to trust one.
    const context = this.#served.context ?? (this.#served.host === "server" ? undefined : { cwd: session.cwd });
    // A session's prompts run one at a time, in order, because an update does not say which prompt it belongs to.
    const answered = Promise.allSettled(session.prompts.values())
      .then(() => promptOf(prompt, this.#served.warn))
      .then((read) => answer(this.#served, editor, read, { conversation: sessionId, signal, context }));
    session.prompts.set(cancel, answered);
    return answered.finally(() => session.prompts.delete(cancel));
  }

  cancel(id: string): void {
    for (const prompt of this.#open.get(id)?.prompts.keys() ?? []) prompt.abort();
  }

  /** Cancels the session's prompts. The conversation stays, and can be loaded again. */
  async close(id: string): Promise<void> {
    this.cancel(id);
    await Promise.allSettled(this.#open.get(id)?.prompts.values() ?? []);
    this.#open.delete(id);
  }

  async closeAll(): Promise<void> {
    await Promise.all([...this.#open.keys()].map((id) => this.close(id)));
  }

  #add(id: string, { cwd, mcpServers = [] }: Setup): void {
    if (mcpServers.length > 0)
      this.#served.warn("The editor's MCP servers are not used. List them in a member's tools.");
    this.#open.set(id, { cwd, prompts: this.#open.get(id)?.prompts ?? new Map() });
  }

  /** Cancels what a killed process left open. Nobody would be asked its approvals, and new prompts would wait behind it. */
  async #cancelLeftOver(conversation: string): Promise<void> {
    const { troupe, name } = this.#served;
    let after: string | undefined;
    do {
      const { items, next } = await troupe.requests(name, { after });
      const open = items.filter((request) => request.conversation === conversation && request.status === "pending");
      await Promise.all(open.map(({ token }) => troupe.cancel(name, token)));
      after = next;
    } while (after !== undefined);
  }
}
