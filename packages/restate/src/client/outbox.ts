import type { Answer, Command } from "../protocol.ts";

/** Restate's messages hold 32 MiB, and a prompt is in several at once. */
export const maxBodyBytes = 8 * 1024 * 1024;
const maxCommandsInCall = 100;

interface Waiting {
  command: Command;
  bytes: number;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

type Deliver = (key: string, commands: Command[]) => Promise<Answer[]>;

/** Keeps each conversation's commands in the order of the calls: those that come while one is on its way follow it together. */
export class Outbox {
  readonly #deliver: Deliver;
  readonly #byKey = new Map<string, Waiting[]>();

  constructor(deliver: Deliver) {
    this.#deliver = deliver;
  }

  send(key: string, command: Command, bytes: number): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const waiting = this.#byKey.get(key) ?? [];
      waiting.push({ command, bytes, resolve, reject });
      if (!this.#byKey.has(key)) void this.#empty(key, waiting);
    });
  }

  async #empty(key: string, waiting: Waiting[]): Promise<void> {
    this.#byKey.set(key, waiting);
    while (waiting.length > 0) {
      const sent = waiting.splice(0, howManyFit(waiting));
      try {
        const commands = sent.map(({ command }) => command);
        const answers = await this.#deliver(key, commands);
        for (const [index, { resolve }] of sent.entries()) resolve(answers[index] ?? {});
      } catch (error) {
        // Those behind would overtake what has failed.
        for (const { reject } of [...sent, ...waiting.splice(0)]) reject(error);
      }
    }
    this.#byKey.delete(key);
  }
}

function howManyFit(waiting: Waiting[]): number {
  let total = 0;
  const firstOver = waiting.slice(0, maxCommandsInCall).findIndex(({ bytes }) => {
    total += bytes;
    return total > maxBodyBytes;
  });
  return firstOver === -1 ? maxCommandsInCall : Math.max(firstOver, 1);
}
