import type { Turn } from "@troupe/core";
import type { Decoder } from "../dialects/dialect.ts";
import { RequestAdjustments } from "./adjustments.ts";
import { type CallResult, decoderFor, resultOf } from "./answer.ts";
import type { CallStream } from "./call-stream.ts";
import type { CapabilityCache } from "./capability-cache.ts";
import type { Failure, Outgoing } from "./exchange.ts";
import type { Meter } from "./meter.ts";
import type { Question } from "./request.ts";
import type { Target } from "./target.ts";

export interface CallContext {
  turn: Turn;
  target: Target;
  capabilities: CapabilityCache;
}

export interface CallAttempt {
  stream: CallStream;
  meter: Meter;
  /** Makes one HTTP call, and reads its response into `decoder`. */
  send(request: Outgoing, decoder: Decoder): Promise<Failure | undefined>;
}

/** Makes one model call. If the server rejects the request's form, which costs nothing, an adjusted request follows. */
export async function callModel(
  context: CallContext,
  question: Question,
  { stream, meter, send }: CallAttempt,
): Promise<CallResult> {
  const { turn, target, capabilities } = context;
  const { endpoint, options } = target;
  // The fault is returned, not thrown, so that a turn replayed without its key still replays its earlier calls.
  if (endpoint.fault) return { error: endpoint.fault.toJSON() };
  const adjustments = new RequestAdjustments(context, question);

  for (;;) {
    const { plan } = adjustments;
    for (const warning of options.warnings === false ? [] : plan.warnings) {
      if (capabilities.isFirstWarning(warning))
        turn.emit({ type: "warning", message: `${warning} warnings: false silences this.` });
    }
    const decoder = decoderFor(plan, stream);
    meter.decoder = decoder;
    const failure = await send(plan.outgoing, decoder);
    turn.signal.throwIfAborted();

    // Only a `provider_error` can be about the request's form. A safety stop (`refused`) must never be sent again.
    const aboutForm = failure?.error.code === "provider_error" && !stream.hasText && decoder.charges().length === 0;
    if (aboutForm && failure.providerError && adjustments.after(failure.providerError)) continue;
    // Guessed quirks are cached once the server accepts a request that uses them. A 500 may be another rejection.
    const wasTaken = !failure || (failure.error.retryable && failure.providerError?.status !== 500);
    if (wasTaken && adjustments.guessedQuirks.length > 0) capabilities.learn(target, adjustments.guessedQuirks);
    const result = resultOf(context, plan, decoder, meter, failure);
    if (!result.answer) return result;
    if (result.answer.entry.calls) result.answer.entry.calledBy = plan.request.origin;
    const { omissions, warning } = adjustments;
    if (omissions.length > 0) result.answer.entry.omitted = { origin: plan.request.origin, parts: omissions };
    if (warning) turn.emit({ type: "warning", message: warning });
    return result;
  }
}
