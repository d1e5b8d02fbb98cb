import type { HistoryEntry, Page, RequestRecord } from "../contracts/status.ts";
import { flowsResumed } from "../conversation/flow/send-event.ts";
import { stepsOf } from "../conversation/flow/timeline.ts";
import type { Request } from "../conversation/request.ts";
import { numberOf } from "../store/tokens.ts";
import { type AddressRange, isIn, partsOf } from "../values/address.ts";
import { copyOf } from "../values/copy.ts";
import { firstWithin, heapSizeOf } from "../values/heap-size.ts";
import type { Outcome } from "../values/reply.ts";
import type { Ensemble } from "./ensemble.ts";

/** A settled request, and the address of its conversation. */
export interface Settled {
  address: string;
  entry: HistoryEntry;
  /** Whether `MemoryResults` leaves it out, as it does an ask without an idempotency key. */
  isUntracked?: boolean;
}

export function entryOf(request: Request, outcome: Outcome): HistoryEntry {
  const { token, view, acceptedAt, ledger } = request;
  const entry: HistoryEntry = { token, prompt: view.prompt, acceptedAt, turns: ledger.records(), ...outcome };
  const steps = stepsOf(request);
  if (steps) entry.steps = steps;
  return entry;
}

export async function findRecord(
  ensemble: Ensemble,
  range: AddressRange,
  token: string,
): Promise<RequestRecord | undefined> {
  const open = await ensemble.withRequest(token, (request) =>
    request && isListed(request, range) ? wholeRecord(request) : undefined,
  );
  if (open) return open;
  const { settled } = await settledBefore(ensemble, range, numberOf(token) + 1, 1);
  const found = settled.find(({ entry }) => entry.token === token);
  return found && settledRecord(found);
}

/** Open and settled requests, newest first. A page of large ones has fewer than `limit`. */
export async function recordsPage(
  ensemble: Ensemble,
  range: AddressRange,
  limit: number,
  before: number,
): Promise<Page<RequestRecord>> {
  // The open ones are listed first, so that a request that settles during the read is in at least one list.
  const open = newestOpen(ensemble, range, limit + 1, before).map(pendingRecord);
  const suspended = await suspendedBefore(ensemble, range, before, limit + 1);
  const { settled, isCut } = await settledBefore(ensemble, range, before, limit + 1);
  // The page must not reach past the point where either read has stopped, or it would skip the requests that were not read.
  const oldest = Math.max(suspended.cutAt, isCut ? numberOf(settled.at(-1)?.entry.token ?? "") : 0);
  const all = [...open, ...suspended.records, ...settled.map(settledRecord)];
  const byNumber = new Map(all.map((record) => [numberOf(record.token), record]));
  const found = [...byNumber].filter(([number]) => number < before && number >= oldest).sort(([a], [b]) => b - a);
  const records = found.slice(0, limit).map(([, record]) => record);
  const items = firstWithin(ensemble.services.memory.maxAnswerBytes, records);
  if (found.length > items.length) return { items, next: String(found[items.length - 1]?.[0]) };
  return oldest > 0 ? { items, next: String(oldest) } : { items };
}

/** Loads suspended requests for their records. `cutAt` is the number of the last one if they were too large to load all, or 0. */
async function suspendedBefore(ensemble: Ensemble, range: AddressRange, before: number, limit: number) {
  const records: RequestRecord[] = [];
  let leftBytes = ensemble.services.memory.maxAnswerBytes / 4;
  for (const { token, number, conversation } of (await ensemble.suspensions?.list(range, before, limit)) ?? []) {
    ensemble.services.memory.admit(partsOf(conversation).tenant, 0, "event");
    const record = await ensemble.withRequest(token, (request) => request && pendingRecord(request));
    if (record) records.push(record);
    leftBytes -= heapSizeOf(record);
    if (leftBytes < 0) return { records, cutAt: number };
  }
  return { records, cutAt: 0 };
}

/** Without a store, `before` and `limit` are ignored, and all the recent requests in `range` are returned. */
async function settledBefore(
  ensemble: Ensemble,
  range: AddressRange,
  before: number,
  limit: number,
): Promise<{ settled: Settled[]; isCut?: boolean }> {
  if (!ensemble.stored) return { settled: ensemble.records.recent().filter(({ address }) => isIn(range, address)) };
  await ensemble.services.unitOfWork?.commitNow();
  return ensemble.stored.settled(range, before, limit);
}

function newestOpen(ensemble: Ensemble, range: AddressRange, count: number, before: number): Request[] {
  const found: Request[] = [];
  const requests = [...ensemble.requests.values()].reverse();
  // `ensemble.requests` is in the order of acceptance, unless a request has been suspended and resumed.
  if (ensemble.suspensions?.mayHaveAny) requests.sort((a, b) => numberOf(b.token) - numberOf(a.token));
  for (const request of requests) {
    if (isListed(request, range) && numberOf(request.token) < before && found.push(request) === count) break;
  }
  return found;
}

/** A nested request is not listed, because its turns show in the record of its parent. */
const isListed = ({ kind, conversation }: Request, range: AddressRange) =>
  kind !== "nested" && isIn(range, conversation.address);

/** Waits for the request's nested flows to be resumed, so that their steps show. Nothing if it settles meanwhile. */
async function wholeRecord(request: Request): Promise<RequestRecord | undefined> {
  if (!request.persister?.hasFlowsToResume) return pendingRecord(request);
  const letGo = request.awaitOutcome(() => {});
  await flowsResumed(request);
  letGo();
  return request.open ? pendingRecord(request) : undefined;
}

function pendingRecord(request: Request): RequestRecord {
  const { token, view, acceptedAt, ledger, conversation, state, isGuarded } = request;
  const steps = stepsOf(request);
  const { strategy, plan } = conversation.ensemble.definition;
  // A strategy's progress may quote its members, so it is left out while output guards have yet to pass them.
  const progress = state === undefined || isGuarded ? undefined : strategy.progress?.(plan, state);
  return {
    ...placeOf(conversation.address),
    token,
    prompt: view.prompt,
    acceptedAt,
    turns: ledger.records(),
    ...(steps && { steps: copyOf(steps) }),
    status: "pending",
    ...(progress !== undefined && { progress: copyOf(progress) }),
  };
}

export const settledRecord = ({ address, entry }: Settled): RequestRecord => ({ ...placeOf(address), ...entry });

function placeOf(address: string): { conversation: string; tenant?: string } {
  const { tenant, conversation } = partsOf(address);
  return tenant === undefined ? { conversation } : { conversation, tenant };
}
