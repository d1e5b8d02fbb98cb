import { Activity } from "../agent/activity.ts";
import { abortError, whenGivenUp } from "../contracts/giving-up.ts";
import { type CheckedOptions, defaultConversation, type WaitOptions } from "../contracts/request-options.ts";
import { Steps } from "../conversation/flow/steps.ts";
import type { Request } from "../conversation/request.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import type { Lifecycle } from "../engine/lifecycle.ts";
import { checkConversation, whyUnpriced } from "../engine/preflight.ts";
import { armTimeout } from "../engine/recovery.ts";
import { idempotencyOf, type Result } from "../engine/results.ts";
import { addressOf } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import { emptyContext } from "../values/request-context.ts";
import { onceStored, wait } from "./collecting.ts";
import type { StreamSink } from "./event-stream.ts";

/** The caller who is waiting for a request. A stream takes its events too, and an `ask` only its end. */
export type Listener = Pick<StreamSink, "end"> & Partial<StreamSink>;

/** Whoever sends a request. */
export interface Caller {
  kind: "ask" | "tell";
  /** Called with a new request, before any of its work begins. */
  attach?(request: Request): void;
  /** Called instead if the idempotency key is that of an earlier request. */
  join?(ensemble: Ensemble, token: string, options: CheckedOptions): void;
}

const teller: Caller = { kind: "tell" };

export function callerOf(listener: Listener | undefined): Caller {
  if (!listener) return teller;
  return {
    kind: "ask",
    attach: (request) => listen(request, listener),
    join: (ensemble, token, options) => join(ensemble, token, options, listener),
  };
}

/**
 * Accepts a caller's request, and returns it without waiting for its commit. If the idempotency key is that of an earlier
 * request, it returns that one's result. Requests keep the order of the calls, unless prices have to be looked up
 * or a `contextSchema` takes its time.
 */
export async function submit(
  lifecycle: Lifecycle<never>,
  name: string,
  prompt: Prompt,
  given: CheckedOptions,
  caller: Caller,
): Promise<Request | Result> {
  const { definition, services } = lifecycle.running(name);
  if (caller.kind === "ask" && given.delayMs !== undefined)
    throw new TroupeError(
      "invalid_input",
      "Only a tell takes delayMs. Use tell, and then wait or watch with its token.",
    );
  const leaseLosses = services.unitOfWork?.leaseLosses ?? 0;
  const { checkContext } = definition;
  const options = checkContext ? { ...given, context: await checkContext(given.context ?? emptyContext) } : given;
  const budgetsCost = options.budget?.maxCostUsd ?? (options.overrides && definition.budget?.maxCostUsd);
  const unpriced = budgetsCost && (await whyUnpriced(services.registry.membersUnder(definition), options.overrides));
  if (unpriced) throw new TroupeError("invalid_input", unpriced);
  // During the grace period of `close`, only agents may send requests, since their open work may depend on that.
  if (lifecycle.phase === "closing" && !Activity.current()) lifecycle.assertOpen();
  const ensemble = lifecycle.running(name);
  checkConversation(ensemble, options);
  const idempotency = idempotencyOf(prompt, options);
  const { results, stored } = ensemble;
  let earlier: Result | undefined;
  const step = () => {
    services.unitOfWork?.assertNoLeaseLossSince(leaseLosses);
    const repeat = idempotency && (results.withKey(idempotency) ?? earlier);
    return acceptOrJoin(ensemble, prompt, options, repeat && { result: repeat, digest: idempotency.digest }, caller);
  };
  if (!stored) return step();

  const { ephemeral, tenant, conversation = defaultConversation } = options;
  const address = ephemeral ? undefined : addressOf(tenant, conversation);
  if (!idempotency) return ensemble.withConversation(address, step);
  return stored.withKeyLookup(idempotency, (findEarlier) =>
    ensemble.withConversation(address, step, async () => {
      earlier = await findEarlier();
    }),
  );
}

function acceptOrJoin(
  ensemble: Ensemble,
  prompt: Prompt,
  options: CheckedOptions,
  repeat: { result: Result; digest: string } | undefined,
  caller: Caller,
): Request | Result {
  const { approvals, clock, deadlocks } = ensemble.services;
  const subject = `The request to "${ensemble.name}"`;
  if (options.signal?.aborted) throw abortError(options.signal, subject);

  if (repeat) {
    const { result, digest } = repeat;
    if (result.idempotency?.digest !== digest) {
      const message = `The idempotency key "${options.idempotencyKey}" was used with another prompt or context. Use a new key.`;
      throw new TroupeError("invalid_input", message);
    }
    caller.join?.(ensemble, result.token, options);
    return result;
  }

  const request = ensemble.accept(caller.kind, prompt, options, (accepted) => {
    if (options.delayMs) armTimeout(accepted);
    const limits: WaitOptions = options.delayMs ? { signal: options.signal } : options;
    if (limits.signal || limits.timeoutMs !== undefined) {
      const giveUp = (error: TroupeError) => accepted.cancel(approvals.explain(error, accepted));
      const stopWatching = whenGivenUp(clock, limits, subject, giveUp);
      // A time limit is stored with the request. A signal cannot be, so it keeps the request in memory.
      if (options.signal) accepted.awaitOutcome(stopWatching);
      else accepted.onSettled(stopWatching);
    }
    caller.attach?.(accepted);
  });
  if (caller.kind === "ask") {
    deadlocks.watch(Activity.current(), request);
    deadlocks.watch(Steps.running(), request);
  }
  return request;
}

function listen(request: Request, listener: Listener): void {
  if (listener.push) request.readers = [(event) => listener.push?.(event)];
  request.awaitOutcome((outcome) => {
    const stored = onceStored(request.conversation);
    const end = () => listener.end(outcome);
    if (stored) stored.then(end, (error) => listener.end({ status: "failed", error }));
    else end();
  });
  listener.onLeave?.((reason) => request.cancel(reason));
}

/** Makes a repeated call wait for the first call's request. Giving up cancels nothing, since the first caller may still wait. */
function join(ensemble: Ensemble, token: string, options: CheckedOptions, listener: Listener): void {
  const request = ensemble.requests.get(token);
  if (request && listener.push) request.readers = [...(request.readers ?? []), (event) => listener.push?.(event)];
  wait(ensemble, token, options).then(
    (outcome) => listener.end(outcome),
    (thrown) => listener.end({ status: "failed", error: TroupeError.from(thrown, "stopped", "The wait failed") }),
  );
}
