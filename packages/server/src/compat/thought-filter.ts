import { controlTags, splitThinking, ThinkingStream } from "@troupe/troupe/thinking";

// Model backends remove `<think>` blocks from their text. This file does so for script, command and custom backends.
// Blocks such as `<reasoning>` are kept, because a model backend leaves them in only if the prompt asked for them.

type Sorted = { text: string } | { thought: string };

export function separateThought(text: string): { answer: string; thought: string } {
  const { thinking, answerAt } = splitThinking(text, controlTags);
  return { answer: text.slice(answerAt), thought: thinking };
}

/** Separates the pieces of a streamed answer into answer text and reasoning. */
export class ThoughtFilter {
  readonly #sorted: Sorted[] = [];
  #hasText = false;
  /** Set when text that was already sent turns out to be reasoning. The corrected text is then not sent again. */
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
