import { Activity } from "../agent/activity.ts";
import { TroupeError } from "../error.ts";
import type { Prompt } from "../prompt.ts";
import type { Outcome } from "../reply.ts";
import type { CheckedOptions } from "../request-options.ts";
import { wait } from "./collecting.ts";
import type { Ensemble } from "./ensemble.ts";
import type { StreamSink } from "./event-stream.ts";
import { abortError, whenGivenUp } from "./giving-up.ts";
import type { Lifecycle } from "./lifecycle.ts";
import { checkConversation, whyUnpriced } from "./preflight.ts";
import type { Request } from "./request.ts";
import { idempotencyOf } from "./results.ts";

/** Who is waiting for a request: a stream's reader, or an `ask`, which is one that takes no events. */
export type Listener = Pick<StreamSink, "end"> & Partial<StreamSink>;

/** Runs up to the acceptance without pausing, unless prices have to be looked up, so that requests keep the order of the calls. */
export async function submitPriced(
  lifecycle: Lifecycle<never>,
  name: string,
  prompt: Prompt,
  options: CheckedOptions,
  listener?: Listener,
): Promise<string> {
  const { definition, services } = lifecycle.running(name);
  const budgetsCost = options.budget?.maxCostUsd ?? (options.overrides && definition.budget?.maxCostUsd);
  const unpriced = budgetsCost && (await whyUnpriced(services.directory.membersUnder(definition), options.overrides));
  if (unpriced) throw new TroupeError("invalid_input", unpriced);
  // While open requests have their grace, their agents may still ask each other.
  if (lifecycle.phase === "closing" && !Activity.current()) lifecycle.assertOpen();
  return submit(lifecycle.running(name), prompt, options, listener);
}

/** Accepts a caller's request, or joins the one with the same idempotency key, and gives its token. */
function submit(
  ensemble: Ensemble,
  prompt: Prompt,
  options: CheckedOptions,
  listener?: Listener,
): string | Promise<string> {
  const { approvals, clock, deadlocks } = ensemble.services;
  const subject = `The request to "${ensemble.name}"`;
  if (options.signal?.aborted) throw abortError(options.signal, subject);
  checkConversation(ensemble, options);

  const idempotency = idempotencyOf(prompt, options);
  const repeat = idempotency && ensemble.results.withKey(idempotency);
  if (repeat) {
    if (repeat.idempotency?.digest !== idempotency.digest) {
      throw new TroupeError(
        "invalid_input",
        `The idempotency key "${options.idempotencyKey}" was used with another prompt. Use a new key.`,
      );
    }
    if (listener) join(ensemble, repeat.token, options, listener);
    return onceAccepted(ensemble, repeat.token, ensemble.requests.get(repeat.token));
  }

  const request = ensemble.accept(listener ? "ask" : "tell", prompt, options, (accepted) => {
    if (options.signal || options.timeoutMs !== undefined) {
      accepted.onSettled(
        whenGivenUp(clock, options, subject, (error) => accepted.cancel(approvals.explain(error, accepted))),
      );
    }
    if (listener) listen(accepted, listener);
  });
  if (listener) deadlocks.watch(Activity.current(), request);
  return onceAccepted(ensemble, request.token, request);
}

/** With a store, a request is accepted only when it is on disk. */
function onceAccepted({ services }: Ensemble, token: string, request: Request | undefined): string | Promise<string> {
  return (
    services.journal?.committed()?.then(() => (request?.refusal ? Promise.reject(request.refusal) : token)) ?? token
  );
}

function listen(request: Request, listener: Listener): void {
  if (listener.push) request.readers = [(event) => listener.push?.(event)];
  request.onSettled((outcome) => endOnceStored(request.conversation.ensemble, listener, outcome));
  listener.onLeave?.((reason) => request.cancel(reason));
}

/** A repeat only waits: giving up on it must not cancel work that the first caller still wants. */
function join(ensemble: Ensemble, token: string, options: CheckedOptions, listener: Listener): void {
  const request = ensemble.requests.get(token);
  if (request && listener.push) request.readers = [...(request.readers ?? []), (event) => listener.push?.(event)];
  wait(ensemble, token, options).then(
    (outcome) => endOnceStored(ensemble, listener, outcome),
    (thrown) => listener.end({ status: "failed", error: TroupeError.from(thrown, "stopped", "The wait failed") }),
  );
}

function endOnceStored({ services }: Ensemble, listener: Listener, outcome: Outcome): void {
  const stored = services.journal?.committed();
  if (stored) stored.then(() => listener.end(outcome));
  else listener.end(outcome);
}
