import type { Turn } from "@troupe/core";
import type { Decoder } from "../dialects/dialect.ts";
import { type CallResult, decoderFor, resultOf } from "./answer.ts";
import type { CallStream } from "./call-stream.ts";
import type { Failure, Outgoing } from "./exchange.ts";
import type { Lessons } from "./lessons.ts";
import type { Meter } from "./meter.ts";
import type { Question } from "./request.ts";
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
  const rewording = new Rewording(context, question);

  for (;;) {
    const { plan } = rewording;
    for (const warning of options.warnings === false ? [] : plan.warnings) {
      if (lessons.isNews(warning)) turn.emit({ type: "warning", message: `${warning} warnings: false silences this.` });
    }
    const decoder = decoderFor(plan, stream);
    meter.decoder = decoder;
    const failure = await send(plan.outgoing, decoder);
    turn.signal.throwIfAborted();

    // Only a `provider_error` can be about the form. A safety stop (`refused`) must never be resent, whatever it says.
    const aboutForm = failure?.error.code === "provider_error" && !stream.hasText && decoder.charges().length === 0;
    if (aboutForm && failure.complaint && rewording.after(failure.complaint)) continue;
    // A guess is kept once the server has taken a request that rests on it. A 500 may be one more rejection of the form.
    const wasTaken = !failure || (failure.error.retryable && failure.complaint?.status !== 500);
    if (wasTaken && rewording.suspected.length > 0) lessons.learn(target, rewording.suspected);
    const result = resultOf(context, plan, decoder, meter, failure);
    if (!result.answer) return result;
    if (result.answer.entry.calls) result.answer.entry.calledBy = plan.request.origin;
    const { omissions, warning } = rewording;
    if (omissions.length > 0) result.answer.entry.omitted = { origin: plan.request.origin, parts: omissions };
    if (warning) turn.emit({ type: "warning", message: warning });
    return result;
  }
}
