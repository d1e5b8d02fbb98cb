import { sleep, TroupeError } from "@troupe/core";
import type { HttpClient } from "../http/client.ts";
import { pricerFor } from "../price.ts";
import type { Answer, CallResult } from "./answer.ts";
import { type Attempt, type CallContext, callModel } from "./call.ts";
import { CallStream } from "./call-stream.ts";
import { exchange } from "./exchange.ts";
import { Meter, type Spent } from "./meter.ts";
import type { Question } from "./request.ts";
import type { Transcript } from "./transcript.ts";
import { tokensIn, trimmed } from "./trim.ts";

export interface StepsContext extends CallContext {
  client: HttpClient;
}

const defaultRetries = 2;
const firstBackoffMs = 500;
const longestBackoffMs = 8000;
/** Past this, failing is better than waiting: the caller or a fallback can do more with the time. */
const longestWaitMs = 60_000;
/** Trimming goes a little further than it must, so that the prompt cache serves the next few turns. */
const trimmedShare = 0.8;

/** Gets the model's answers in one turn, through retries and trimming. Each call is recorded, and counted whatever its end. */
export class Steps {
  readonly #context: StepsContext;
  #calls = 0;
  #stream: CallStream | undefined;

  constructor(context: StepsContext) {
    this.#context = context;
  }

  /** Also gives the transcript that the answer follows, which may have been trimmed. */
  async ask(question: Question): Promise<{ answer: Answer; transcript: Transcript }> {
    const { turn, target } = this.#context;
    const { maxRetries = defaultRetries, maxHistoryTokens } = target.options;
    let { transcript } = question;
    if (maxHistoryTokens !== undefined && tokensIn(transcript) > maxHistoryTokens) {
      transcript = this.#trim(transcript, maxHistoryTokens * trimmedShare, "maxHistoryTokens");
    }

    let retries = 0;
    let waitMs = 0;
    for (;;) {
      const result = await this.#call({ ...question, transcript }, waitMs);
      if (result.answer) return { answer: result.answer, transcript };
      const error = result.error && TroupeError.fromJSON(result.error);
      waitMs = 0;
      if (error?.code === "context_overflow") {
        const shorter = this.#trim(transcript, tokensIn(transcript) / 2, "the model's context");
        if (shorter === transcript) throw error;
        transcript = shorter;
      } else if (error) {
        waitMs = error.retryAfterMs ?? backoffMs(retries);
        if (!error.retryable || retries++ >= maxRetries) throw error;
        if (waitMs > longestWaitMs) {
          throw error.with({ message: `${error.message} It asks for a wait of ${Math.ceil(waitMs / 1000)} s.` });
        }
      }
      if (this.#stream?.hasStreamed) turn.emit({ type: "discard" });
      turn.checkBudget();
    }
  }

  async #call(question: Question, waitMs: number): Promise<CallResult> {
    const { turn, target, client } = this.#context;
    const { endpoint, options } = target;
    const { signal } = turn;
    const stream = new CallStream(turn.emit, question, endpoint.redactor);
    this.#stream = stream;
    const send: Attempt["send"] = ({ url, body, headers }, decoder) => {
      const request = { url, body, headers: { ...headers, ...endpoint.headers }, signal, fetch: options.fetch };
      return endpoint.gate(() => exchange(client, endpoint, request, decoder, () => turn.clock.now()), signal);
    };
    const meter = new Meter(await pricerFor(target.tariff), turn.clock);
    const report = (spent: Spent | undefined) => spent && turn.emit({ type: "usage", ...spent });
    // A turn's accounts close as it is aborted, so this is the last chance to enter what the call has used.
    const onAbort = () => report(meter.read());
    turn.signal.addEventListener("abort", onAbort);
    try {
      const result = await turn.record(`model:${++this.#calls}`, async () => {
        // Inside the record, so that a replay does not wait again.
        if (waitMs > 0) await sleep(turn.clock, waitMs, turn.signal);
        return callModel(this.#context, question, { stream, meter, send });
      });
      turn.signal.throwIfAborted();
      report(result.spent);
      return result;
    } finally {
      turn.signal.removeEventListener("abort", onAbort);
    }
  }

  #trim(whole: Transcript, tokens: number, limit: string): Transcript {
    const { transcript, turns } = trimmed(whole, tokens);
    if (turns > 0) {
      const dropped = turns === 1 ? "turn was" : `${turns} turns were`;
      const { turn } = this.#context;
      const message = `The history of "${turn.agent}" outgrew ${limit}, so its oldest ${dropped} trimmed.`;
      turn.emit({ type: "warning", message });
    }
    return transcript;
  }
}

function backoffMs(retries: number): number {
  return Math.min(firstBackoffMs * 2 ** retries, longestBackoffMs) * (1 - Math.random() / 2);
}
