import type { Turn } from "@troupe/core";
import type { Deltas } from "../dialects/dialect.ts";
import type { Redactor } from "../http/redactor.ts";
import type { Output } from "../output/index.ts";
import type { Question } from "./request.ts";
import { ThinkingStream } from "./thinking/stream.ts";
import { type ThinkingTag, thinkingTags } from "./thinking/tags.ts";

export type ProviderToolEvent = Parameters<Deltas["providerTool"]>[0];

export interface StreamedQuestion extends Question {
  /** Whether the text is likely to begin with thinking that has no opening tag. */
  expectsPrefilled?: boolean;
  /** Whether to expect the same if the text opens as thinking usually does. */
  mayBePrefilled?: boolean;
  /** The tags that mark thinking in the answer. All of them by default. */
  tags?: readonly ThinkingTag[];
}

/** Turns the deltas of one model call into the turn's events, with keys redacted and tagged thinking as reasoning. */
export class CallStream implements Deltas {
  hasText = false;
  /** Whether anything has been streamed that a retry has to withdraw. */
  hasStreamed = false;
  readonly providerTools: ProviderToolEvent[] = [];
  readonly tags: readonly ThinkingTag[];
  readonly #emit: Turn["emit"];
  readonly #redactor: Redactor;
  readonly #output: Output | undefined;
  /** Whether the text is sure to be the turn's answer, because no tool call or output repair can follow it. */
  readonly #isFinal: boolean;
  #readPartial: ((text: string) => void) | undefined;
  #redactText: (piece: string) => string;
  #redactReasoning: (piece: string) => string;
  readonly #answer: ThinkingStream;
  /** The commentary that is being written, if any. */
  #aside: ThinkingStream | undefined;

  constructor(emit: Turn["emit"], question: StreamedQuestion, redactor: Redactor) {
    const { toolbox, output, expectsPrefilled = false, mayBePrefilled = false, tags = thinkingTags } = question;
    this.tags = tags;
    this.#emit = emit;
    this.#redactor = redactor;
    this.#output = output;
    this.#isFinal = !output && toolbox.specs.length === 0 && toolbox.hosted.length === 0;
    this.#readPartial = output?.partials(emit);
    this.#redactText = redactor.pieces();
    this.#redactReasoning = redactor.pieces();
    this.#answer = this.#thinkingStream(false);
    this.#answer.expectsPrefilled = expectsPrefilled;
    this.#answer.mayBePrefilled = mayBePrefilled;
  }

  text(piece: string, aside?: boolean): void {
    if (!piece) return;
    this.hasText = true;
    if (aside) {
      this.#aside ??= this.#thinkingStream(true);
      this.#aside.push(piece);
      return;
    }
    if (this.#aside) this.#endAside();
    this.#answer.push(piece);
  }

  reasoning(piece: string): void {
    // A server that sends reasoning apart from the text has already found the closing tag.
    if (piece) {
      this.#answer.expectsPrefilled = false;
      this.#answer.mayBePrefilled = false;
    }
    this.#emitReasoning(piece);
  }

  providerTool(event: ProviderToolEvent): void {
    const redacted = this.#redactor.gathered(event);
    this.providerTools.push(redacted);
    this.#emit(redacted);
  }

  /** Sends what was held back. `text` is all that the model wrote, for a response that had no text deltas. */
  end(text: string): void {
    if (!this.hasText) this.text(text);
    this.#endAside();
    this.#answer.end();
  }

  #endAside(): void {
    this.#aside?.end();
    this.#aside = undefined;
  }

  #thinkingStream(aside: boolean): ThinkingStream {
    return new ThinkingStream(
      {
        text: (piece) => this.#emitText(piece, aside),
        reasoning: (piece) => this.#emitReasoning(piece),
        withdraw: () => this.#withdraw(),
      },
      this.tags,
    );
  }

  #emitText(piece: string, aside: boolean): void {
    const text = this.#redactText(piece);
    if (!text) return;
    this.hasStreamed = true;
    this.#emit(this.#isFinal && !aside ? { type: "text", text, final: true } : { type: "text", text });
    if (!aside) this.#readPartial?.(text);
  }

  #emitReasoning(piece: string): void {
    const text = this.#redactReasoning(piece);
    if (!text) return;
    this.hasStreamed = true;
    this.#emit({ type: "reasoning", text });
  }

  #withdraw(): void {
    this.#emit({ type: "discard" });
    this.hasStreamed = false;
    this.#readPartial = this.#output?.partials(this.#emit);
    this.#redactText = this.#redactor.pieces();
    this.#redactReasoning = this.#redactor.pieces();
  }
}
