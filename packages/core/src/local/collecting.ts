import type { WaitOptions } from "../contracts/request-options.ts";
import type { Drained, Finished, Polled } from "../contracts/troupe.ts";
import type { Conversation } from "../conversation/conversation.ts";
import { expiredRequest, noSuchRequest } from "../conversation/refusals.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import type { Result } from "../engine/results.ts";
import { allSettled, type Settling } from "../engine/waiting.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import type { AddressRange } from "../values/address.ts";
import { copyOf } from "../values/copy.ts";
import { TroupeError } from "../values/error.ts";
import type { Outcome, Reply } from "../values/reply.ts";

export function replyOf(outcome: Outcome): Reply {
  if (outcome.status === "failed") throw copyOf(outcome.error);
  return copyOf(outcome.reply);
}

export async function poll(ensemble: Ensemble, token: string): Promise<Polled> {
  const outcome = ensemble.requests.has(token) ? undefined : (await resultOf(ensemble, token)).outcome;
  return outcome ? { token, ...outcome } : { token, status: "pending" };
}

export async function wait(ensemble: Ensemble, token: string, options: WaitOptions): Promise<Outcome> {
  const { results, requests, services } = ensemble;
  const request = requests.get(token);
  if (request?.whyParked) throw copyOf(request.whyParked);
  // Looked up before the wait, because a result in memory may expire as soon as it has finished. A stored one never does.
  const tracked = request && !ensemble.stored ? results.get(token) : undefined;
  const awaited = request ? [request] : suspendedAmong(ensemble, [token]);
  try {
    if (awaited.length > 0) await allSettled(services.clock, awaited, options, `The wait for ${token}`);
  } catch (error) {
    throw request && error instanceof TroupeError ? services.approvals.explain(error, request) : error;
  }
  if (request) await onceStored(request.conversation);
  const result = await (request ? tracked : resultOf(ensemble, token));
  const outcome = request?.outcome ?? result?.outcome;
  // The request was recovered during the read.
  if (!outcome && requests.has(token)) return wait(ensemble, token, options);
  // The request is open in the store, but its ensemble cannot run here.
  if (!outcome) throw services.registry.whyUnavailable(ensemble) ?? cutShort(`The wait for ${token}`);
  if (result) results.markSeen(result);
  return outcome;
}

export async function drain(ensemble: Ensemble, range: AddressRange, options: WaitOptions): Promise<Drained> {
  const { results, requests, services } = ensemble;
  const told = await results.uncollected(range);
  // The open requests of an ensemble that cannot run would never finish.
  const unavailable = services.registry.whyUnavailable(ensemble);
  if (unavailable && (await hasOpenInStore(ensemble, told))) throw unavailable;
  const inMemory = told.flatMap(({ token }) => requests.get(token) ?? []);
  const open = inMemory.filter(({ whyParked }) => !whyParked);
  const elsewhere = told.flatMap(({ token }) => (requests.has(token) ? [] : token));
  await allSettled(services.clock, [...open, ...suspendedAmong(ensemble, elsewhere)], options, "The drain").catch(
    (error: TroupeError) => {
      if (error.code !== "timeout") throw error;
    },
  );
  // Nothing is collected, so the next drain has the finished tells too.
  if (ensemble.persister?.frozen && (await hasOpenInStore(ensemble, told))) throw cutShort("The drain");
  const toRead = ensemble.suspensions?.mayHaveAny ? await collectableAmong(ensemble, range, told) : told;
  const finished = await results.collect(toRead);
  // An empty list would say that no tell is waiting.
  const whyParked = finished.length === 0 && inMemory.find((request) => request.open && request.whyParked)?.whyParked;
  if (whyParked) throw copyOf(whyParked);
  return drainedFrom(finished, results.takeMissed(range));
}

async function hasOpenInStore({ requests, results, persister }: Ensemble, told: { token: string }[]): Promise<boolean> {
  for (const { token } of told.toReversed()) {
    if (requests.has(token) ? persister?.frozen : !(await results.get(token))?.outcome) return true;
  }
  return false;
}

function cutShort(what: string): TroupeError {
  const message = `${what} was cut short, because the ensemble stopped running here. What is open stays in the store.`;
  return new TroupeError("stopped", message, { retryable: true });
}

/** Leaves out the tells that still wait in the store, because reading them all at once would fill the memory. */
async function collectableAmong({ results }: Ensemble, range: AddressRange, told: { token: string }[]) {
  const collectable = new Set((await results.collectable(range)).map(({ token }) => token));
  return told.filter(({ token }) => collectable.has(token));
}

/** What to wait for if some of these requests, which are not in memory, may be suspended. They are not loaded for that. */
function suspendedAmong(ensemble: Ensemble, tokens: string[]): Settling[] {
  const { suspensions, services } = ensemble;
  const canWake = suspensions?.mayHaveAny && !services.registry.whyUnavailable(ensemble);
  return canWake && tokens.length > 0 ? [suspensions.settling(tokens)] : [];
}

/** What a call waits for before it reports on a conversation. It rejects if the lease was lost, since the change may be too. */
export function onceStored(conversation: Conversation | undefined): Promise<void> | undefined {
  const tree = conversation && ConversationPersister.of(conversation)?.tree;
  if (!tree) return undefined;
  return Promise.resolve(tree.owner.unitOfWork.beforeAnswering()).then(
    () => tree.lost && Promise.reject(copyOf(tree.lost)),
  );
}

export function drainedFrom(finished: Finished[], missed: number): Drained {
  const drained = finished.map(({ token, ...outcome }) =>
    outcome.status === "completed" ? { token, text: outcome.reply.text } : { token, error: copyOf(outcome.error) },
  );
  const withMissed = Object.assign(drained, { missed });
  return Object.defineProperty(withMissed, "missed", { enumerable: false });
}

async function resultOf(ensemble: Ensemble, token: string): Promise<Result> {
  const result = await ensemble.results.get(token);
  if (result) return result;
  throw unknownToken(ensemble, token, true);
}

/** Tenants get `not_found` in place of `expired`, since the token may be another tenant's. */
export function unknownToken({ name, tokens, persister }: Ensemble, token: string, admitsExpiry: boolean): TroupeError {
  if (!admitsExpiry || typeof token !== "string" || !tokens.wasIssued(token)) return noSuchRequest(name, token);
  return expiredRequest(token, persister ? undefined : "Only the latest are: see limits.maxResults and maxHistory.");
}
