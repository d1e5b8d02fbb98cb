import { type AddressRange, isIn, partsOf } from "../address.ts";
import type { Outcome } from "../reply.ts";
import type { HistoryEntry, Page, RequestRecord } from "../status.ts";
import type { Ensemble } from "./ensemble.ts";
import type { Request } from "./request.ts";
import { numberOf } from "./tokens.ts";

/** A settled request, and the address of its conversation. */
export interface Settled {
  address: string;
  entry: HistoryEntry;
}

export function entryOf({ token, view, acceptedAt, ledger }: Request, outcome: Outcome): HistoryEntry {
  return { token, prompt: view.prompt, acceptedAt, turns: ledger.records(), ...outcome };
}

export function findRecord(ensemble: Ensemble, range: AddressRange, token: string): RequestRecord | undefined {
  const open = ensemble.requests.get(token);
  if (open) return isListed(open, range) ? pendingRecord(open) : undefined;
  const settled = ensemble.keeper
    ? ensemble.keeper.results.settled(range, numberOf(token) + 1, 1)
    : ensemble.recent.toArray();
  const found = settled.find(({ address, entry }) => entry.token === token && isIn(range, address));
  return found && settledRecord(found);
}

/** Open and settled ones, newest first. */
export function recordsPage(
  ensemble: Ensemble,
  range: AddressRange,
  limit: number,
  before: number,
): Page<RequestRecord> {
  const open = newestOpen(ensemble, range, limit + 1, before);
  const settled =
    ensemble.keeper?.results.settled(range, before, limit + 1) ??
    ensemble.recent.toArray().filter(({ address }) => isIn(range, address));
  const found = [...open, ...settled]
    .map((item) => ({ item, number: numberOf("entry" in item ? item.entry.token : item.token) }))
    .filter(({ number }) => number < before)
    .sort((a, b) => b.number - a.number);
  const items = found.slice(0, limit).map(({ item }) => ("entry" in item ? settledRecord(item) : pendingRecord(item)));
  return found.length > limit ? { items, next: String(found[limit - 1]?.number) } : { items };
}

/** The open requests are kept in the order of their acceptance. */
function newestOpen(ensemble: Ensemble, range: AddressRange, count: number, before: number): Request[] {
  const found: Request[] = [];
  for (const request of [...ensemble.requests.values()].reverse()) {
    if (isListed(request, range) && numberOf(request.token) < before && found.push(request) === count) break;
  }
  return found;
}

/** Nested work shows in the turns of the request that it is part of. */
const isListed = ({ kind, conversation }: Request, range: AddressRange) =>
  kind !== "nested" && isIn(range, conversation.address);

function pendingRecord({ token, view, acceptedAt, ledger, conversation }: Request): RequestRecord {
  return {
    ...placeOf(conversation.address),
    token,
    prompt: view.prompt,
    acceptedAt,
    turns: ledger.records(),
    status: "pending",
  };
}

const settledRecord = ({ address, entry }: Settled): RequestRecord => ({ ...placeOf(address), ...entry });

function placeOf(address: string): { conversation: string; tenant?: string } {
  const { tenant, conversation } = partsOf(address);
  return tenant === undefined ? { conversation } : { conversation, tenant };
}
