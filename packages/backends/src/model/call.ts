import { type ErrorJson, noUsage, TroupeError, type Turn } from "@troupe/core";
import type { Completion, Decoder, Deltas } from "../dialects/dialect.ts";
import type { HttpClient } from "../http/client.ts";
import { merged, serialize } from "../http/wire.ts";
import { exchange, type Failure } from "./exchange.ts";
import type { Lessons } from "./lessons.ts";
import type { Meter, Spent } from "./meter.ts";
import { type Plan, planRequest, type Question } from "./request.ts";
import { Rewording } from "./rewording.ts";
import type { Target } from "./target.ts";
import type { AssistantEntry } from "./transcript.ts";

export interface CallContext {
  turn: Pick<Turn, "signal" | "clock" | "emit">;
  target: Target;
  client: HttpClient;
  lessons: Lessons;
}

export interface Answer extends Pick<Completion, "ending" | "refusal" | "citations"> {
  entry: AssistantEntry;
  /** Whether the API enforced the output schema, in its wire form. */
  formatted: boolean;
}

/** Plain JSON, so that a durable engine can hand it back in place of the call. With neither answer nor error, call again. */
export interface CallResult {
  spent?: Spent;
  answer?: Answer;
  error?: ErrorJson;
}

/** One model call. A request that the server turns down for its form costs nothing, and is put another way at once. */
export async function callModel(
  context: CallContext,
  question: Question,
  deltas: Deltas,
  meter: Meter,
): Promise<CallResult> {
  const { turn, target, client, lessons } = context;
  const { endpoint, options } = target;
  // A result like any other, so that a turn that runs again without its key still replays the calls before this one.
  if (endpoint.fault) return { error: endpoint.fault.toJSON() };
  const rewording = new Rewording(target, lessons.quirksOf(target));
  let streamed = false;
  const [cleanText, cleanReasoning] = [endpoint.redactor.pieces(), endpoint.redactor.pieces()];
  const watched: Deltas = {
    text(text, aside) {
      streamed ||= text !== "";
      deltas.text(cleanText(text), aside);
    },
    reasoning: (text) => deltas.reasoning(cleanReasoning(text)),
  };

  for (;;) {
    const plan = planRequest(target, question, rewording);
    const { dialect } = plan;
    for (const warning of options.warnings === false ? [] : plan.warnings) {
      if (lessons.isNews(warning)) turn.emit({ type: "warning", message: `${warning} warnings: false silences this.` });
    }
    const encoded = dialect.encode(plan.request);
    const request = {
      url: endpoint.url(dialect.path, rewording.quirks.has("noVersionPath")),
      headers: endpoint.headers,
      body: serialize(options.extra ? merged(encoded, options.extra) : encoded),
      signal: turn.signal,
      fetch: options.fetch,
    };
    const decoder = dialect.decoder(watched);
    meter.decoder = decoder;
    const send = () => exchange(client, endpoint, request, decoder, () => turn.clock.now());
    const failure = await endpoint.gate(send, turn.signal);
    turn.signal.throwIfAborted();

    const aboutForm = !streamed && failure?.error.code !== "context_overflow" && decoder.charges().length === 0;
    if (aboutForm && failure?.complaint && rewording.after(failure.complaint, plan, encoded)) continue;
    // A guess is kept once the server has taken a request that rests on it.
    if (rewording.suspected.length > 0 && (!failure || failure.error.retryable)) {
      lessons.learn(target, rewording.suspected);
    }
    const result = resultOf(context, plan, decoder, meter, failure);
    if (!result.answer) return result;
    if (!streamed) deltas.text(result.answer.entry.text);
    const { omissions, warning } = rewording;
    if (omissions.length > 0) result.answer.entry.omitted = { origin: plan.request.origin, parts: omissions };
    if (warning) turn.emit({ type: "warning", message: warning });
    return result;
  }
}

function resultOf(context: CallContext, plan: Plan, decoder: Decoder, meter: Meter, failure?: Failure): CallResult {
  const { target, lessons } = context;
  // An answer for which the server reports no usage has an unknown cost.
  const spent = meter.read() ?? (failure ? undefined : { usage: noUsage, cost: null });
  if (failure) return { spent, error: failure.error.toJSON() };
  let completion: Completion;
  try {
    completion = target.endpoint.redactor.gathered(decoder.completion());
  } catch (thrown) {
    return { spent, error: TroupeError.from(thrown, "provider_error", "The answer cannot be read").toJSON() };
  }

  const { ending, text, calls, items, container, response, refusal, citations } = completion;
  const { endpoint, options } = target;
  const knownToStore = endpoint.isOpenAI || !!endpoint.preset?.responses || !!options.storeResponses;
  if (plan.request.previous && response?.unchained && !knownToStore) {
    // The server took the id and ignored it, so this answer was written without the history.
    lessons.learn(target, ["noChaining"]);
    return { spent };
  }
  const entry: AssistantEntry = { role: "assistant", text };
  // Of an answer that was cut, only the text is of any use.
  if (ending === "max_tokens") entry.text = text.replace(/\p{Cs}$/u, "");
  else {
    if (calls.length > 0) entry.calls = calls;
    if (items.length > 0) entry.native = { origin: plan.request.origin, items, container };
    if (response?.id && options.storeResponses !== false && (response.stored ?? knownToStore)) {
      entry.stored = { id: response.id, scope: plan.scope, at: plan.request.transcript.length };
    }
  }
  return { spent, answer: { ending, refusal, citations, entry, formatted: !!plan.request.format } };
}
