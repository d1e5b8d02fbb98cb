import { controlTags, splitThinking, ThinkingStream } from "@troupe/troupe/thinking";

// The model backends take tagged thought out of their text themselves. A script, a command or a user's backend does not.
// A block such as `<reasoning>` stays, because a model backend leaves one in its text only if it was asked for.

type Sorted = { text: string } | { thought: string };

export function separateThought(text: string): { answer: string; thought: string } {
  const { thinking, answerAt } = splitThinking(text, controlTags);
  return { answer: text.slice(answerAt), thought: thinking };
}

/** Sorts the pieces of a streamed answer into text and thought. */
export class ThoughtFilter {
  readonly #sorted: Sorted[] = [];
  #hasText = false;
  /** Text that has been streamed cannot be taken back, so a corrected version of it is not sent. */
  #isTooLate = false;
  readonly #stream = new ThinkingStream(
    {
      text: (text) => this.#add({ text }),
      reasoning: (thought) => this.#add({ thought }),
      withdraw: () => {
        this.#isTooLate = this.#hasText;
      },
    },
    controlTags,
  );

  push(piece: string): Sorted[] {
    this.#stream.push(piece);
    return this.#sorted.splice(0);
  }

  end(): Sorted[] {
    this.#stream.end();
    return this.#sorted.splice(0);
  }

  #add(sorted: Sorted): void {
    if (this.#isTooLate) return;
    this.#hasText ||= "text" in sorted;
    this.#sorted.push(sorted);
  }
}
