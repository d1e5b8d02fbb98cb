import { Activity } from "../agent/activity.ts";
import { TroupeError } from "../error.ts";
import type { Prompt } from "../prompt.ts";
import type { CheckedOptions } from "../request-options.ts";
import { wait } from "./collecting.ts";
import type { Ensemble } from "./ensemble.ts";
import type { StreamSink } from "./event-stream.ts";
import { abortError, whenGivenUp } from "./giving-up.ts";
import type { Request } from "./request.ts";

/** Who is waiting for a request: a stream's reader, or an `ask`, which is one that takes no events. */
export type Listener = Pick<StreamSink, "end"> & Partial<StreamSink>;

/** Accepts a caller's request, or joins the one with the same idempotency key, and returns its token. */
export function submit(ensemble: Ensemble, prompt: Prompt, options: CheckedOptions, listener?: Listener): string {
  const { clock, deadlocks } = ensemble.services;
  const subject = `The request to "${ensemble.name}"`;
  if (options.signal?.aborted) throw abortError(options.signal, subject);

  const repeat = ensemble.results.repeatOf(prompt, options);
  if (repeat) {
    if (listener) join(ensemble, repeat.token, options, listener);
    return repeat.token;
  }

  const request = ensemble.accept(listener ? "ask" : "tell", prompt, options, (accepted) => {
    if (options.signal || options.timeoutMs !== undefined) {
      accepted.onSettled(whenGivenUp(clock, options, subject, (error) => accepted.cancel(error)));
    }
    if (listener) listen(accepted, listener);
  });
  if (listener) deadlocks.watch(Activity.current(), request);
  return request.token;
}

function listen(request: Request, listener: Listener): void {
  if (listener.push) request.readers = [(event) => listener.push?.(event)];
  request.onSettled((outcome) => listener.end(outcome));
  listener.onLeave?.((reason) => request.cancel(reason));
}

/** A repeat only waits: giving up on it must not cancel work that the first caller still wants. */
function join(ensemble: Ensemble, token: string, options: CheckedOptions, listener: Listener): void {
  const request = ensemble.requests.get(token);
  if (request && listener.push) request.readers = [...(request.readers ?? []), (event) => listener.push?.(event)];
  wait(ensemble, token, options).then(
    (reply) => listener.end({ status: "completed", reply }),
    (thrown) => listener.end({ status: "failed", error: TroupeError.from(thrown, "stopped", "The wait failed") }),
  );
}
