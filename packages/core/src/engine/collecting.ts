import { TroupeError } from "../error.ts";
import type { Outcome, Reply } from "../reply.ts";
import type { ConversationOption, WaitOptions } from "../request-options.ts";
import type { Drained, Polled } from "../troupe.ts";
import type { Ensemble } from "./ensemble.ts";
import { whenGivenUp } from "./giving-up.ts";
import type { Request } from "./request.ts";

export function replyOf(outcome: Outcome): Reply {
  if (outcome.status === "failed") throw outcome.error;
  return outcome.reply;
}

export function poll(ensemble: Ensemble, token: string): Polled {
  if (ensemble.requests.has(token)) return { token, status: "pending" };
  return { token, ...keptOutcome(ensemble, token) };
}

export async function wait(ensemble: Ensemble, token: string, options: WaitOptions): Promise<Reply> {
  const request = ensemble.requests.get(token);
  const result = ensemble.results.get(token);
  if (request) await allSettled(ensemble, [request], options, `The wait for ${token}`);
  const outcome = request?.outcome ?? keptOutcome(ensemble, token);
  if (result) ensemble.results.markSeen(result);
  return replyOf(outcome);
}

export async function drain(
  ensemble: Ensemble,
  { conversation, ...options }: ConversationOption & WaitOptions,
): Promise<Drained> {
  const told = ensemble.results.uncollected(conversation);
  const open = told.flatMap(({ token }) => ensemble.requests.get(token) ?? []);
  await allSettled(ensemble, open, options, "The drain").catch((error: TroupeError) => {
    if (error.code !== "timeout") throw error;
  });
  const drained = ensemble.results
    .collect(told)
    .map(({ token, ...outcome }) =>
      outcome.status === "completed" ? { token, text: outcome.reply.text } : { token, error: outcome.error },
    );
  const withMissed = Object.assign(drained, { missed: ensemble.results.takeMissed(conversation) });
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

function keptOutcome({ name, results, tokens }: Ensemble, token: string): Outcome {
  const outcome = results.get(token)?.outcome;
  if (outcome) return outcome;
  if (typeof token === "string" && tokens.wasIssued(token)) {
    throw new TroupeError(
      "expired",
      `The result of ${token} is no longer kept. Only the latest tells are: see limits.maxResults.`,
    );
  }
  throw new TroupeError("not_found", `"${name}" has no request ${String(token)}. Use a token that it gave.`);
}
