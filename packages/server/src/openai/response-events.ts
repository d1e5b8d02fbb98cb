import type { Answer, PendingAnswer } from "../compat/pending-answer.ts";
import type { Failure } from "../failure.ts";
import { sseComment, sseEvent } from "../sse.ts";
import { errorBody } from "./error.ts";
import { outputText } from "./items.ts";
import { type BegunResponse, type FinishedResponse, failedResponse } from "./response-object.ts";
import { messageIdOf } from "./stored-response.ts";

/** Formats the server-sent events of one streamed response, and gives each a sequence number. */
export function responseEvents(begun: BegunResponse) {
  const position = { item_id: messageIdOf(begun.id), output_index: 0, content_index: 0 };
  let count = 0;
  const event = (type: string, fields: object) => sseEvent({ type, sequence_number: count++, ...fields }, type);

  /** Yields the events. `finish` stores the response before the last event, so a client can continue it at once. */
  async function* of(pending: PendingAnswer, finish: (answer: Answer) => Promise<FinishedResponse>) {
    yield opening();
    for await (const piece of pending.pieces()) {
      if ("text" in piece) yield event("response.output_text.delta", { delta: piece.text, logprobs: [], ...position });
      else if ("note" in piece) yield sseComment(piece.note);
      else if ("answer" in piece) yield closing(piece.answer, await finish(piece.answer));
    }
  }

  /** Formats a failure. The error appears twice: the API's schema has it at top level, but the SDKs read `error`. */
  function failure(failure: Failure): string {
    const { error } = errorBody(failure);
    const { code, message, param } = error;
    return (
      event("error", { code, message, param, error }) +
      event("response.failed", { response: failedResponse(begun, failure) })
    );
  }

  function opening(): string {
    const item = { id: position.item_id, type: "message", role: "assistant", status: "in_progress", content: [] };
    return [
      event("response.created", { response: begun }),
      event("response.in_progress", { response: begun }),
      event("response.output_item.added", { output_index: 0, item }),
      event("response.content_part.added", { ...position, part: outputText("") }),
    ].join("");
  }

  function closing({ text, citations }: Answer, response: FinishedResponse): string {
    const part = outputText(text, citations);
    return [
      ...part.annotations.map((annotation, annotation_index) =>
        event("response.output_text.annotation.added", { ...position, annotation_index, annotation }),
      ),
      event("response.output_text.done", { ...position, text, logprobs: [] }),
      event("response.content_part.done", { ...position, part }),
      event("response.output_item.done", { output_index: 0, item: response.output[0] }),
      event(`response.${response.status}`, { response }),
    ].join("");
  }

  return { of, failure };
}
