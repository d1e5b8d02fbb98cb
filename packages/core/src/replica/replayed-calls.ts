import type { MemberEvent } from "../contracts/events.ts";

/**
 * Recognizes the finished tool calls that an interrupted turn reports again when it is replayed. The tool does not run
 * again, so a reader that was shown the call twice would take it for a second one.
 */
export class ReplayedCalls {
  /** The calls of the turns that have not ended, by turn and then by the call's id. */
  readonly #calls = new Map<number, Map<string, { signature: string; isFinished: boolean; isReplayed: boolean }>>();
  /** The finished calls of interrupted turns that have yet to be replayed. */
  readonly #expected: string[] = [];

  /** Call when the request has changed owner. */
  interrupted(): void {
    for (const calls of this.#calls.values()) {
      for (const { signature, isFinished } of calls.values()) if (isFinished) this.#expected.push(signature);
    }
    this.#calls.clear();
  }

  /** Notes an event, and returns whether the reader has it already. */
  isRepeat(event: MemberEvent): boolean {
    const { agent, turn, step } = event;
    if (event.type === "result" || event.type === "error") this.#calls.delete(turn);
    if (event.type === "tool_use") {
      const signature = JSON.stringify([agent, step, event.id, event.name, event.input]);
      const index = this.#expected.indexOf(signature);
      const isReplayed = index >= 0;
      if (isReplayed) this.#expected.splice(index, 1);
      const calls = this.#calls.get(turn) ?? new Map();
      this.#calls.set(turn, calls.set(event.id, { signature, isFinished: isReplayed, isReplayed }));
      return isReplayed;
    }
    const call = event.type === "tool_result" ? this.#calls.get(turn)?.get(event.id) : undefined;
    if (call) call.isFinished = true;
    return call?.isReplayed === true;
  }
}
