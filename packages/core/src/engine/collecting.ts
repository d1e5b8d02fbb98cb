import type { AddressRange } from "../address.ts";
import { copyOf } from "../copy.ts";
import { TroupeError } from "../error.ts";
import type { Outcome, Reply } from "../reply.ts";
import type { WaitOptions } from "../request-options.ts";
import type { Drained, Finished, Polled } from "../troupe.ts";
import type { Ensemble } from "./ensemble.ts";
import { whenGivenUp } from "./giving-up.ts";
import { expiredRequest, noSuchRequest } from "./refusals.ts";
import type { Request } from "./request.ts";
import type { Result } from "./results.ts";

export function replyOf(outcome: Outcome): Reply {
  if (outcome.status === "failed") throw copyOf(outcome.error);
  return copyOf(outcome.reply);
}

export function poll(ensemble: Ensemble, token: string): Polled {
  const outcome = ensemble.requests.has(token) ? undefined : resultOf(ensemble, token).outcome;
  return outcome ? { token, ...outcome } : { token, status: "pending" };
}

export async function wait(ensemble: Ensemble, token: string, options: WaitOptions): Promise<Outcome> {
  const request = ensemble.requests.get(token);
  const result = request ? ensemble.results.get(token) : resultOf(ensemble, token);
  try {
    if (request) await allSettled(ensemble, [request], options, `The wait for ${token}`);
  } catch (error) {
    throw request && error instanceof TroupeError ? ensemble.services.approvals.explain(error, request) : error;
  }
  const outcome = request?.outcome ?? result?.outcome;
  // It is open in the store, but its ensemble cannot run here.
  if (!outcome)
    throw (
      ensemble.services.directory.whyUnavailable(ensemble) ??
      new TroupeError("stopped", `The request ${token} is not running.`)
    );
  if (result) ensemble.results.markSeen(result);
  return outcome;
}

export async function drain(ensemble: Ensemble, range: AddressRange, options: WaitOptions): Promise<Drained> {
  const told = ensemble.results.uncollected(range);
  // What an ensemble that cannot run has open would never finish.
  const unavailable = ensemble.services.directory.whyUnavailable(ensemble);
  if (unavailable && told.some(({ token }) => !ensemble.results.get(token)?.outcome && !ensemble.requests.has(token)))
    throw unavailable;
  const open = told.flatMap(({ token }) => ensemble.requests.get(token) ?? []);
  await allSettled(ensemble, open, options, "The drain").catch((error: TroupeError) => {
    if (error.code !== "timeout") throw error;
  });
  return drainedFrom(ensemble.results.collect(told), ensemble.results.takeMissed(range));
}

export function drainedFrom(finished: Finished[], missed: number): Drained {
  const drained = finished.map(({ token, ...outcome }) =>
    outcome.status === "completed" ? { token, text: outcome.reply.text } : { token, error: copyOf(outcome.error) },
  );
  const withMissed = Object.assign(drained, { missed });
  return Object.defineProperty(withMissed, "missed", { enumerable: false });
}

export function allSettled(
  { services }: Pick<Ensemble, "services">,
  requests: Request[],
  options: WaitOptions,
  subject: string,
): Promise<void> {
  if (requests.length === 0) return Promise.resolve();
  return new Promise((resolve, reject) => {
    let left = requests.length;
    const stopWatching = whenGivenUp(services.clock, options, subject, (error) => {
      stopWatching();
      for (const stopListening of listeners) stopListening();
      reject(error);
    });
    const countDown = () => {
      if (--left > 0) return;
      stopWatching();
      resolve();
    };
    const listeners = requests.map((request) => request.onSettled(countDown));
  });
}

function resultOf(ensemble: Ensemble, token: string): Result {
  const result = ensemble.results.get(token);
  if (result) return result;
  throw unknownToken(ensemble, token, true);
}

/** `admitsExpiry` is off for a caller whose token it may not have been. */
export function unknownToken({ name, tokens, keeper }: Ensemble, token: string, admitsExpiry: boolean): TroupeError {
  if (!admitsExpiry || typeof token !== "string" || !tokens.wasIssued(token)) return noSuchRequest(name, token);
  return expiredRequest(token, keeper ? undefined : "Only the latest are: see limits.maxResults and maxHistory.");
}
