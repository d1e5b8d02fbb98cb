import type { StreamEvent } from "@troupe/core";
import { controlTags, splitThinking } from "@troupe/troupe/thinking";

/**
 * Handles text that turns out to have begun with reasoning, as in `hmm</think>Paris`. The backend then discards the
 * text and sends `Paris` again. An HTTP client cannot discard text and already has the whole answer, so this class
 * drops the correction. Any other rewritten answer still fails the stream.
 */
export class LateClosingTag {
  #streamed = "";
  /** The answer that follows the closing tag in the streamed text. Set once the backend has discarded that text. */
  #answer: string | undefined;

  /** Returns the event to pass on to `textDeltas`, or undefined to drop the event. */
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
