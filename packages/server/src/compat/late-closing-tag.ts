import type { StreamEvent } from "@troupe/core";
import { controlTags, splitThinking } from "@troupe/troupe/thinking";

/**
 * Lets a stream end well when its text proves to have begun with thought, as in `hmm</think>Paris`. The backend then
 * withdraws the text and sends `Paris` again. A client cannot take text back and already has the whole answer, so the
 * correction is left out. Any other rewritten answer still fails.
 */
export class LateClosingTag {
  #streamed = "";
  /** The answer within the streamed text, once that text has been withdrawn. */
  #answer: string | undefined;

  /** The event to make text deltas from, if any. */
  pass(event: StreamEvent): StreamEvent | undefined {
    if (event.type === "reply") {
      const { reply } = event;
      return reply.text === this.#answer ? { ...event, reply: { ...reply, text: this.#streamed } } : event;
    }
    if (this.#answer !== undefined) return undefined;
    if (event.type === "text" && event.final) this.#streamed += event.text;
    if (event.type !== "discard") return event;
    const { prefilled, answerAt } = splitThinking(this.#streamed, controlTags);
    if (prefilled) this.#answer = this.#streamed.slice(answerAt);
    else this.#streamed = "";
    return prefilled ? undefined : event;
  }
}
