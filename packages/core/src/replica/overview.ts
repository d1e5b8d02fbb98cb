import type { Approval } from "../contracts/approval.ts";
import type { Page, RequestRecord, Status } from "../contracts/status.ts";
import { settledRecord } from "../engine/records.ts";
import { ChunkedRead } from "../store/chunked-read.ts";
import { entryIn } from "../store/stored-history.ts";
import type { AddressRange } from "../values/address.ts";
import { copyOf } from "../values/copy.ts";
import { TroupeError } from "../values/error.ts";
import { heapSizeOf } from "../values/heap-size.ts";
import type { ReplicaParts } from "./parts.ts";
import type { Requests } from "./requests.ts";
import type { Router } from "./router.ts";

// The queries whose answers join what the store has with what the owners have in memory.

/** Replaces the counts and the spending in one conversation's status with those of the whole ensemble, on all replicas. */
export async function statusOfAll(parts: ReplicaParts, own: Status): Promise<Status> {
  const [{ open, usage, cost }, reports] = await parts.query((catalog) =>
    Promise.all([catalog.totals(own.name), catalog.reports()]),
  );
  const running = reports.reduce((sum, [name, count]) => (name === own.name ? sum + count : sum), 0);
  const phase = own.phase === "idle" && open + running > 0 ? "processing" : own.phase;
  const inner = own.inner && (await Promise.all(own.inner.map((status) => statusOfAll(parts, status))));
  return { ...own, ...(inner && { inner }), phase, queued: Math.max(open - running, 0), running, usage, cost };
}

/** Only its owner knows the turns of an open request. Nothing if the request is not on record. */
export async function findRecord(
  router: Router,
  requests: Requests,
  token: string,
): Promise<RequestRecord | undefined> {
  const key = await requests.locate(token);
  if (key) return router.perform<RequestRecord>(key, { type: "request", token }).catch(unlessGone);
  const row = await requests.find(token);
  const entry = row && (await requests.historyEntry(row));
  return entry && settledRecord({ address: row.conversation, entry });
}

function unlessGone(error: unknown): undefined {
  if (!(error instanceof TroupeError) || (error.code !== "expired" && error.code !== "not_found")) throw error;
}

export async function recordsPage(
  { parts, router }: { parts: ReplicaParts; router: Router },
  requests: Requests,
  range: AddressRange,
  { limit, after }: { limit: number; after: number },
): Promise<Page<RequestRecord>> {
  const items: RequestRecord[] = [];
  const read = new ChunkedRead(parts.services.memory.maxAnswerBytes);
  let before = after;
  for (let left = limit; left > 0 && !read.isFull; ) {
    const count = Math.min(read.chunkSize, left);
    // One more row is read, to know whether there is a next page.
    const rows = await parts.query((catalog) => catalog.recent(requests.ensemble.name, range, before, count + 1));
    const records = await Promise.all(
      rows.slice(0, count).map(({ token, conversation, entry, outcome }) => {
        if (entry === null || outcome === null) return findRecord(router, requests, token);
        return settledRecord({ address: conversation, entry: entryIn({ token, entry, outcome }) });
      }),
    );
    for (const record of records) read.count(heapSizeOf(record));
    items.push(...records.filter((record) => record !== undefined));
    if (rows.length <= count) return { items };
    before = rows[count - 1]?.number ?? 0;
    left -= count;
  }
  return { items, next: String(before) };
}

/** This replica's own approvals are added, because a turn that a nested agent gave itself is not stored. */
export async function approvalsIn(
  parts: ReplicaParts,
  range: AddressRange,
  tenant: string | undefined,
  ensemble: string | undefined,
): Promise<Approval[]> {
  const lists = await parts.query((catalog) => catalog.approvals(range, ensemble));
  const all = [
    ...lists.flatMap((list): Approval[] => JSON.parse(list)),
    ...copyOf(parts.services.approvals.list(tenant)),
  ];
  return [...new Map(all.map((one) => [one.id, one])).values()].sort((a, b) => a.requestedAt - b.requestedAt);
}
