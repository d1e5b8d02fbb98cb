import type { ConversationKey } from "@troupe/core";
import type { SentCommand } from "@troupe/core/replica";
import { type Batch, type CommandRow, type News, unlessEmpty } from "./batch.ts";
import { conversationIdOf } from "./ids.ts";
import { leaseRowOf } from "./leases.ts";

interface Unanswered {
  onMessage(message: string): void;
  resolve(answer: string): void;
  reject(error: unknown): void;
}

/** The commands that this replica sends to the owners of conversations, and the messages that come back. */
export class Outbox {
  readonly #sender: string;
  readonly #unanswered = new Map<string, Unanswered>();
  readonly #unsent = new Map<string, CommandRow>();
  #withdrawn: string[] = [];
  #read: number[] = [];
  #count = 0;

  constructor(sender: string) {
    this.#sender = sender;
  }

  get isWaiting(): boolean {
    return this.#unanswered.size > 0;
  }

  get hasUnsent(): boolean {
    return this.#unsent.size > 0;
  }

  get hasWithdrawn(): boolean {
    return this.#withdrawn.length > 0;
  }

  send(key: ConversationKey, body: string, onMessage: (message: string) => void): SentCommand {
    const id = `${this.#sender} ${++this.#count}`;
    const lease = leaseRowOf(conversationIdOf(key), key);
    this.#unsent.set(id, { id, lease: lease.id, ensemble: lease.ensemble, key: lease.key, body });
    const answer = new Promise<string>((resolve, reject) => this.#unanswered.set(id, { onMessage, resolve, reject }));
    return { answer, withdraw: () => this.#withdraw(id) };
  }

  /** Takes commands of up to `maxChars` together, or else one. The rest go with later batches. */
  take(maxChars: number): Pick<Batch, "commands" | "withdrawn" | "read"> {
    const commands: CommandRow[] = [];
    let room = maxChars;
    for (const command of this.#unsent.values()) {
      if (room <= 0) break;
      room -= command.body.length;
      commands.push(command);
      this.#unsent.delete(command.id);
    }
    const [withdrawn, read] = [this.#withdrawn.splice(0), this.#read.splice(0)];
    return { commands: unlessEmpty(commands), withdrawn: unlessEmpty(withdrawn), read: unlessEmpty(read) };
  }

  deliver(messages: News["messages"]): void {
    for (const { position, command, is_answer, body } of messages) {
      this.#read.push(position);
      const unanswered = this.#unanswered.get(command);
      if (!is_answer) unanswered?.onMessage(body);
      else if (this.#unanswered.delete(command)) unanswered?.resolve(body);
    }
  }

  /** Fails the calls, and withdraws their commands once the database can be reached again. */
  failAll(error: unknown): void {
    for (const [id, { reject }] of this.#unanswered) {
      this.#withdraw(id);
      reject(error);
    }
  }

  #withdraw(id: string): void {
    if (this.#unanswered.delete(id) && !this.#unsent.delete(id)) this.#withdrawn.push(id);
  }
}
