import type { Turn } from "@troupe/core";
import type { Deltas } from "../dialects/dialect.ts";
import type { Redactor } from "../http/redactor.ts";
import type { Question } from "./request.ts";

/** Turns the deltas of one model call into the turn's events, with keys redacted. */
export class CallStream implements Deltas {
  hasText = false;
  /** Whether anything has been streamed that a retry has to withdraw. */
  hasStreamed = false;
  readonly #emit: Turn["emit"];
  readonly #redactor: Redactor;
  /** Whether the text is sure to be the turn's answer, because no tool call or output repair can follow it. */
  readonly #isFinal: boolean;
  readonly #readPartial: ((text: string) => void) | undefined;
  readonly #redactText: (piece: string) => string;
  readonly #redactReasoning: (piece: string) => string;

  constructor(emit: Turn["emit"], { toolbox, output }: Question, redactor: Redactor) {
    this.#emit = emit;
    this.#redactor = redactor;
    this.#isFinal = !output && toolbox.specs.length === 0 && toolbox.hosted.length === 0;
    this.#readPartial = output?.partials(emit);
    this.#redactText = redactor.pieces();
    this.#redactReasoning = redactor.pieces();
  }

  text(piece: string, aside?: boolean): void {
    this.hasText ||= piece !== "";
    const text = this.#redactText(piece);
    if (!text) return;
    this.hasStreamed = true;
    this.#emit(this.#isFinal && !aside ? { type: "text", text, final: true } : { type: "text", text });
    if (!aside) this.#readPartial?.(text);
  }

  reasoning(piece: string): void {
    const text = this.#redactReasoning(piece);
    if (!text) return;
    this.hasStreamed = true;
    this.#emit({ type: "reasoning", text });
  }

  providerTool(event: Parameters<Deltas["providerTool"]>[0]): void {
    this.#emit(this.#redactor.gathered(event));
  }
}
