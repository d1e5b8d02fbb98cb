import type { Turn } from "@troupe/core";
import type { Decoder } from "../dialects/dialect.ts";
import { merged, serialize } from "../http/wire.ts";
import { type CallResult, decoderFor, resultOf } from "./answer.ts";
import type { CallStream } from "./call-stream.ts";
import type { Failure, Outgoing } from "./exchange.ts";
import type { Lessons } from "./lessons.ts";
import type { Meter } from "./meter.ts";
import { planRequest, type Question } from "./request.ts";
import { Rewording } from "./rewording.ts";
import type { Target } from "./target.ts";

export interface CallContext {
  turn: Turn;
  target: Target;
  lessons: Lessons;
}

/** What belongs to one try of a model call. */
export interface Attempt {
  stream: CallStream;
  meter: Meter;
  /** Makes one HTTP call, and reads its response into `decoder`. */
  send(request: Outgoing, decoder: Decoder): Promise<Failure | undefined>;
}

/** One model call. A request that the server turns down for its form costs nothing, and is put another way at once. */
export async function callModel(
  context: CallContext,
  question: Question,
  { stream, meter, send }: Attempt,
): Promise<CallResult> {
  const { turn, target, lessons } = context;
  const { endpoint, options } = target;
  // A result like any other, so that a turn that runs again without its key still replays the calls before this one.
  if (endpoint.fault) return { error: endpoint.fault.toJSON() };
  const rewording = new Rewording(target, lessons.quirksOf(target));

  for (;;) {
    const plan = planRequest(target, question, rewording);
    const { dialect } = plan;
    for (const warning of options.warnings === false ? [] : plan.warnings) {
      if (lessons.isNews(warning)) turn.emit({ type: "warning", message: `${warning} warnings: false silences this.` });
    }
    const encoded = dialect.encode(plan.request);
    const url = endpoint.url(dialect.path, rewording.quirks.has("noVersionPath"));
    const body = serialize(options.extra ? merged(encoded, options.extra) : encoded);
    const decoder = decoderFor(plan, stream);
    meter.decoder = decoder;
    const failure = await send({ url, body }, decoder);
    turn.signal.throwIfAborted();

    const aboutForm = !stream.hasText && failure?.error.code !== "context_overflow" && decoder.charges().length === 0;
    if (aboutForm && failure?.complaint && rewording.after(failure.complaint, plan, encoded)) continue;
    // A guess is kept once the server has taken a request that rests on it.
    if (rewording.suspected.length > 0 && (!failure || failure.error.retryable)) {
      lessons.learn(target, rewording.suspected);
    }
    const result = resultOf(context, plan, decoder, meter, failure);
    if (!result.answer) return result;
    if (!stream.hasText) stream.text(result.answer.entry.text);
    const { omissions, warning } = rewording;
    if (omissions.length > 0) result.answer.entry.omitted = { origin: plan.request.origin, parts: omissions };
    if (warning) turn.emit({ type: "warning", message: warning });
    return result;
  }
}
