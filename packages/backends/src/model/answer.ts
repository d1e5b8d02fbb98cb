import { type ErrorJson, TroupeError } from "@troupe/core";
import type { Completion, Decoder } from "../dialects/dialect.ts";
import { withoutRepeatedCalls } from "../dialects/distinct-calls.ts";
import type { Spending } from "../spending.ts";
import type { CallContext } from "./call.ts";
import type { CallStream } from "./call-stream.ts";
import { emptyAnswerError, hasOtherOutput, isEmpty, mayBeEmpty } from "./empty-answer.ts";
import type { Plan } from "./request.ts";
import { withoutThinking } from "./thinking/completion.ts";
import { notePrefilled } from "./thinking/prefilling-models.ts";
import { splitThinking } from "./thinking/split.ts";
import type { AssistantEntry } from "./transcript.ts";

export interface Answer
  extends Pick<Completion, "ending" | "refusal" | "citations" | "contextFull" | "model" | "responseId"> {
  entry: AssistantEntry;
  /** Whether the API enforced the output schema, in its wire form. */
  formatted: boolean;
}

/** A model call's outcome, as plain JSON for the store. With neither `answer` nor `error`, the call is made again. */
export interface CallResult {
  spent?: Spending;
  answer?: Answer;
  error?: ErrorJson;
}

/** Turns a response that has been read to its end into the call's result. */
export function resultOf(context: CallContext, plan: Plan, decoder: Decoder, stream: CallStream): CallResult {
  const { turn, target, capabilities } = context;
  let written: Completion;
  try {
    written = target.endpoint.redactor.json(decoder.completion());
  } catch (thrown) {
    return { error: TroupeError.from(thrown, "provider_error", "The answer cannot be read").toJSON() };
  }

  const { tags } = stream;
  const { answerAt, prefilled } = splitThinking(written.text, tags);
  const completion = withoutRepeatedCalls(withoutThinking(written, answerAt, tags));
  const { ending, text, calls, items, container, response, refusal, citations, contextFull, model, responseId } =
    completion;
  const { endpoint, options } = target;
  const knownToStore = endpoint.isOpenAI || !!endpoint.preset?.responses || !!options.storeResponses;
  if (plan.request.previous && response?.unchained && !knownToStore) {
    // The server ignored `previous_response_id`, so the model did not see the history. Ask again with all of it.
    capabilities.learn(target, ["noChaining"]);
    return {};
  }
  if (written.text) notePrefilled(context, prefilled);
  if (isEmpty(completion)) {
    if (hasOtherOutput(completion)) {
      const message = `${options.model} wrote no text. It only made an image or audio, or ran a provider's tool.`;
      turn.emit({ type: "warning", message });
    } else if (decoder.state === "open" || !mayBeEmpty(completion, plan, target)) {
      // A decoder that is still open saw no ending at all, as in a stream of `[DONE]` alone.
      return { error: emptyAnswerError(plan, target).toJSON() };
    }
  }
  stream.end(written.text);
  const entry: AssistantEntry = { role: "assistant", text };
  // When the token limit cut the answer, only the text is kept: its tool calls and native items may be incomplete.
  if (ending === "max_tokens") entry.text = text.replace(/\p{Cs}$/u, "");
  else {
    if (calls.length > 0) entry.calls = calls;
    if (items.length > 0) entry.native = { origin: plan.request.origin, items, container };
    if (response?.id && options.storeResponses !== false && (response.stored ?? knownToStore)) {
      entry.stored = { id: response.id, scope: plan.scope, at: plan.request.transcript.length };
    }
  }
  const formatted = !!plan.request.format;
  return { answer: { ending, refusal, citations, contextFull, model, responseId, entry, formatted } };
}
