import { TroupeError } from "@troupe/core";
import type { ProviderToolEvent } from "../dialects/dialect.ts";
import { RecoveryWait } from "../outage/recovery-wait.ts";
import { type AfterFailure, Retries } from "../outage/retries.ts";
import { pricerFor } from "../price.ts";
import type { Spending } from "../spending.ts";
import type { Answer, CallResult } from "./answer.ts";
import { type CallAttempt, type CallContext, callModel, spentOn } from "./call.ts";
import { CallStream } from "./call-stream.ts";
import type { Question } from "./request.ts";
import type { Summarizer } from "./summary.ts";
import type { Transcript } from "./transcript.ts";
import { afterOverflow, type Shortened, withinLimit } from "./trim.ts";

interface RecordedCall extends CallResult {
  /** What was decided after the call failed: retry, fall back, wait or give up. */
  next?: AfterFailure;
  /** The provider's own tool calls. A replay emits them again, so that the turn's `toolCalls` are complete. */
  providerTools?: ProviderToolEvent[];
}

/** Makes a turn's model calls, with retries and history trimming. Every call is recorded and its usage counted. */
export class Steps {
  readonly #context: CallContext;
  readonly #recovery: RecoveryWait;
  readonly #turnMs: number;
  readonly #summarizer: Summarizer | undefined;
  #calls = 0;
  #stream: CallStream | undefined;

  constructor(context: CallContext, summarizer?: Summarizer) {
    const { turn, target } = context;
    this.#context = context;
    this.#summarizer = summarizer;
    this.#recovery = turn.chain?.recovery ?? new RecoveryWait(turn);
    this.#recovery.configure(target.options);
    this.#turnMs = turn.timer?.leftMs() ?? 0;
  }

  /** What the last call streamed as `final` text beside the caller's tools. */
  get finalText(): string {
    return this.#stream?.finalText ?? "";
  }

  /** Returns the model's answer and the transcript that was sent, which may have been trimmed or summarized. */
  async ask(question: Question): Promise<{ answer: Answer; transcript: Transcript }> {
    const { turn, target } = this.#context;
    const summarizer = this.#summarizer;
    const whole = question.transcript;
    let transcript =
      this.#adopt(summarizer ? await summarizer.withinLimit(whole) : withinLimit(whole, target)) ?? whole;
    const retries = new Retries(this.#context, this.#recovery);

    for (;;) {
      const { answer, error: failure, next } = await this.#call({ ...question, transcript }, retries);
      const error = failure && TroupeError.fromJSON(failure);
      const overflowed = answer?.contextFull || error?.code === "context_overflow";
      const summarized = overflowed && summarizer ? await summarizer.afterOverflow(transcript) : undefined;
      const shorter = overflowed ? this.#adopt(summarized ?? afterOverflow(transcript, target)) : undefined;
      if (shorter) transcript = shorter;
      else if (answer) return { answer, transcript };
      else if (error) retries.follow(error, next);
      if (this.#stream?.hasStreamed) turn.emit({ type: "discard" });
      turn.checkBudget();
    }
  }

  async #call(question: Question, retries: Retries): Promise<RecordedCall> {
    const { turn, target } = this.#context;
    const stream = new CallStream(turn.emit, question, target.endpoint.redactor);
    this.#stream = stream;
    const attempt: CallAttempt = { stream, retries, price: await pricerFor(target.pricing), turnMs: this.#turnMs };
    let isReported = false;
    const report = (spent: Spending | undefined) => {
      if (!spent || isReported) return;
      isReported = true;
      turn.emit({ type: "usage", ...spent });
    };
    // An aborted turn accepts no more usage, so the call's usage so far is reported during the abort itself.
    const onAbort = () => report(spentOn(attempt, turn.clock));
    turn.signal.addEventListener("abort", onAbort);
    try {
      const result = await turn.record(`model:${++this.#calls}`, async (): Promise<RecordedCall> => {
        // The waits are inside the record, so that a replay does not wait again.
        const refusal = await retries.beforeCall();
        if (refusal) return { error: refusal.error.toJSON(), next: refusal.next };
        const called = await callModel(this.#context, question, attempt).finally(() => retries.endProbe());
        // Reported before the call is recorded, so that one commit holds both: a recovered flow may end without a replay.
        report(called.spent);
        if (called.error)
          return { ...called, next: retries.failed(TroupeError.fromJSON(called.error), !!attempt.wasSilent) };
        retries.succeeded();
        return stream.providerTools.length > 0 ? { ...called, providerTools: stream.providerTools } : called;
      });
      turn.signal.throwIfAborted();
      for (const event of result.providerTools?.slice(stream.providerTools.length) ?? []) turn.emit(event);
      report(result.spent);
      return result;
    } finally {
      turn.signal.removeEventListener("abort", onAbort);
    }
  }

  /** Warns of what was left out, and returns the shorter transcript. */
  #adopt(shortened: Shortened | undefined): Transcript | undefined {
    const { turn } = this.#context;
    if (shortened) turn.emit({ type: "warning", message: `The history of "${turn.agent}" ${shortened.change}.` });
    return shortened?.transcript;
  }
}
