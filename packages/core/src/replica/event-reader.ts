import type { MemberEvent } from "../contracts/events.ts";
import { revived } from "../contracts/wire-events.ts";
import type { StreamSink } from "../local/event-stream.ts";
import type { RelayMessage } from "./messages.ts";
import { ReplayedCalls } from "./replayed-calls.ts";

/**
 * Joins the events that a request's successive owners send into one stream. A new owner runs the interrupted turns again,
 * so their text is withdrawn with `discard`, and the new turns get numbers that the reader has not seen.
 */
export class EventReader {
  /** Whether any owner has begun to send events. */
  hasBegun = false;
  readonly #sink: StreamSink;
  readonly #calls = new ReplayedCalls();
  /** For each turn that has not ended, one text or reasoning event of each step that has any. */
  readonly #previews = new Map<number, Map<number, MemberEvent>>();
  /** The reader's number for each turn of the present owner. Absent while that is the first owner. */
  #numbers: Map<number, number> | undefined;
  #lastTurn = 0;

  constructor(sink: StreamSink) {
    this.#sink = sink;
  }

  /** Takes the events so far from an owner. The reader already has those of earlier owners, so only `ownTurns` are new. */
  begin(past: MemberEvent[], ownTurns: number[]): void {
    if (this.hasBegun) this.#withdrawPreviews();
    this.#calls.interrupted();
    const unseen = this.hasBegun ? past.filter(({ turn }) => ownTurns.includes(turn)) : past;
    this.hasBegun = true;
    this.#sink.catchUp(unseen.filter((event) => !this.#calls.isRepeat(event)).map((event) => this.#noted(event)));
  }

  readonly push = (event: MemberEvent): void => {
    if (!this.#calls.isRepeat(event)) this.#sink.push(this.#noted(event));
  };

  take(message: Exclude<RelayMessage, { type: "accepted" }>): void {
    const events = message.events.map(revived);
    if (message.type === "past") this.begin(events, message.ownTurns);
    else events.forEach(this.push);
  }

  /** Call when the request has settled. If its last owner sent nothing, the text of the interrupted turns still stands. */
  end(): void {
    this.#withdrawPreviews();
  }

  #withdrawPreviews(): void {
    for (const steps of this.#previews.values()) {
      for (const { token, agent, turn, step } of steps.values())
        this.#sink.push({ token, agent, turn, step, type: "discard" });
    }
    this.#previews.clear();
    this.#numbers = new Map([[0, 0]]);
  }

  #noted(given: MemberEvent): MemberEvent {
    if (this.#numbers && !this.#numbers.has(given.turn)) this.#numbers.set(given.turn, this.#lastTurn + 1);
    const event = this.#numbers ? { ...given, turn: this.#numbers.get(given.turn) ?? given.turn } : given;
    const { type, turn, step } = event;
    this.#lastTurn = Math.max(this.#lastTurn, turn);
    if (type === "result" || type === "error") this.#previews.delete(turn);
    else if (type === "text" || type === "reasoning")
      this.#previews.set(turn, (this.#previews.get(turn) ?? new Map()).set(step, event));
    return event;
  }
}
