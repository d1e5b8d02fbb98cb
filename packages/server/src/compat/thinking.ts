import type { StreamEvent } from "@troupe/core";

interface Call {
  turn: number;
  step: number;
  text: string;
  /** How much of `text` has been streamed. */
  sent: number;
  isOver: boolean;
}

/** Joins all members' reasoning into one text, with a paragraph per model call, so members never interleave. */
export class Thinking {
  readonly #calls: Call[] = [];
  /** The index of the model call that is being streamed. Later calls are buffered until that call ends. */
  #streaming = 0;
  #hasSent = false;

  /** All reasoning so far, except what a retry has discarded. */
  get text(): string {
    return this.#calls.flatMap(({ text }) => text || []).join("\n\n");
  }

  /** Takes the next event, and returns the text that can be streamed now. */
  push(event: StreamEvent): string {
    if (event.type === "reply") for (const call of this.#calls) call.isOver = true;
    else if (event.type !== "text") this.#note(event);
    let ready = "";
    for (let call = this.#calls[this.#streaming]; call; call = this.#calls[++this.#streaming]) {
      const unsent = call.text.slice(call.sent);
      if (unsent) ready += call.sent === 0 && this.#hasSent ? `\n\n${unsent}` : unsent;
      this.#hasSent ||= unsent !== "";
      call.sent = call.text.length;
      if (!call.isOver) break;
    }
    return ready;
  }

  #note(event: Exclude<StreamEvent, { type: "reply" }>): void {
    const { type, turn, step } = event;
    const call = this.#calls.findLast((known) => known.turn === turn);
    const isOpen = call !== undefined && !call.isOver && call.step === step;
    if (call && (!isOpen || type === "discard" || type === "result" || type === "error")) call.isOver = true;
    if (isOpen && type === "discard") call.text = "";
    if (event.type !== "reasoning") return;
    if (isOpen) call.text += event.text;
    else this.#calls.push({ turn, step, text: event.text, sent: 0, isOver: false });
  }
}
