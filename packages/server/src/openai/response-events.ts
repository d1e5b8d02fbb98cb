import type { Answer, PendingAnswer } from "../compat/pending-answer.ts";
import type { Failure } from "../failure.ts";
import { sseComment, sseEvent } from "../sse.ts";
import { errorBody } from "./error.ts";
import { outputText } from "./items.ts";
import { type BegunResponse, type FinishedResponse, failedResponse } from "./response-object.ts";
import { messageIdOf } from "./stored-response.ts";

/** Formats the server-sent events of one streamed response, and gives each a sequence number. */
export class ResponseEvents {
  readonly #begun: BegunResponse;
  readonly #position: { item_id: string; output_index: 0; content_index: 0 };
  #count = 0;

  constructor(begun: BegunResponse) {
    this.#begun = begun;
    this.#position = { item_id: messageIdOf(begun.id), output_index: 0, content_index: 0 };
  }

  /** Yields the events. `finish` stores the response before the last event, so a client can continue it at once. */
  async *of(pending: PendingAnswer, finish: (answer: Answer) => Promise<FinishedResponse>) {
    yield this.#opening();
    for await (const piece of pending.pieces()) {
      if ("text" in piece) {
        yield this.#event("response.output_text.delta", { delta: piece.text, logprobs: [], ...this.#position });
      } else if ("note" in piece) yield sseComment(piece.note);
      else if ("answer" in piece) yield this.#closing(piece.answer, await finish(piece.answer));
    }
  }

  /** Formats a failure. The error appears twice: the API's schema has it at top level, but the SDKs read `error`. */
  failure(failure: Failure): string {
    const { error } = errorBody(failure);
    const { code, message, param } = error;
    return (
      this.#event("error", { code, message, param, error }) +
      this.#event("response.failed", { response: failedResponse(this.#begun, failure) })
    );
  }

  #opening(): string {
    const item = { id: this.#position.item_id, type: "message", role: "assistant", status: "in_progress", content: [] };
    return [
      this.#event("response.created", { response: this.#begun }),
      this.#event("response.in_progress", { response: this.#begun }),
      this.#event("response.output_item.added", { output_index: 0, item }),
      this.#event("response.content_part.added", { ...this.#position, part: outputText("") }),
    ].join("");
  }

  #closing({ text, citations }: Answer, response: FinishedResponse): string {
    const part = outputText(text, citations);
    return [
      ...part.annotations.map((annotation, annotation_index) =>
        this.#event("response.output_text.annotation.added", { ...this.#position, annotation_index, annotation }),
      ),
      this.#event("response.output_text.done", { ...this.#position, text, logprobs: [] }),
      this.#event("response.content_part.done", { ...this.#position, part }),
      this.#event("response.output_item.done", { output_index: 0, item: response.output[0] }),
      this.#event(`response.${response.status}`, { response }),
    ].join("");
  }

  #event(type: string, fields: object): string {
    return sseEvent({ type, sequence_number: this.#count++, ...fields }, type);
  }
}
