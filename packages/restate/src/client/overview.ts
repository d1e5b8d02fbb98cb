import {
  type Approval,
  addCost,
  addUsage,
  free,
  type HistoryEntry,
  noUsage,
  type Page,
  type RequestRecord,
  type Status,
  TroupeError,
} from "@troupe/core";
import { entryIn, partsOf } from "@troupe/core/engine-parts";
import { approvalsListing, keyIn } from "../keys.ts";
import {
  entryKeys,
  type Found,
  type HistoryPage,
  type ListingPage,
  type Load,
  type PageRange,
  type Stamp,
  type Summary,
  serviceNames,
} from "../protocol.ts";
import type { Ingress } from "./ingress.ts";
import { oldestFirst, type Scope } from "./scope.ts";

export async function status(scope: Scope, conversation: string | undefined): Promise<Status> {
  const key = scope.keyFor(conversation);
  const [own, keys] = await Promise.all([
    scope.ingress.command<Status>(key, { type: "status" }),
    scope.conversationKeys(),
  ]);
  const conversations = keys.filter((listed) => scope.visible(listed)).length;
  if (conversation !== undefined || scope.tenant !== undefined) return { ...own, conversations };

  const [loads, summaries] = await Promise.all([
    scope.activity<Load>(entryKeys.load),
    scope.activity<Summary>(entryKeys.summary),
  ]);
  const all = [own, ...loads.flatMap(([entry, load]) => (entry === entryKeys.load + key ? [] : load))];
  const queued = all.reduce((sum, load) => sum + load.queued, 0);
  const running = all.reduce((sum, load) => sum + load.running, 0);
  return {
    ...own,
    phase: own.phase === "idle" && queued + running > 0 ? "processing" : own.phase,
    queued,
    running,
    conversations,
    usage: summaries.reduce((sum, [, { usage }]) => addUsage(sum, usage), noUsage),
    cost: summaries.reduce<Status["cost"]>((sum, [, { cost }]) => addCost(sum, cost), free),
  };
}

export async function approvals(ingress: Ingress): Promise<Approval[]> {
  const all: Approval[] = [];
  for (let after: string | undefined = ""; after !== undefined; ) {
    const page: ListingPage<Approval> = await ingress.read(`${serviceNames.listing}/${approvalsListing}/page`, after);
    all.push(...page.entries);
    after = page.next;
  }
  return all;
}

export async function history(scope: Scope, conversation: string, range: PageRange): Promise<Page<HistoryEntry>> {
  const path = `${serviceNames.conversation}/${scope.keyFor(conversation)}/history`;
  const { rows, hasMore } = await scope.ingress.read<HistoryPage>(path, range);
  const items = rows.map(entryIn);
  return hasMore ? { items, next: String(rows.at(-1)?.cursor ?? range.after) } : { items };
}

export async function conversations(scope: Scope, limit: number, after = ""): Promise<Page<string>> {
  const ids = (await scope.conversationKeys())
    .flatMap((key) => scope.own(key)?.conversation ?? [])
    .filter((id) => id > after);
  const items = ids.sort().slice(0, limit);
  return ids.length > limit ? { items, next: items.at(-1) } : { items };
}

export async function request(scope: Scope, token: string): Promise<RequestRecord> {
  const find = () => scope.at<Found>(token, "find", { token, withHistory: true });
  let found = await find();
  if (found.row?.outcome === null) {
    // Only the run knows an open request's turns. If the request has just settled, this fails and `find` has the record.
    const open = await scope.ingress
      .command<RequestRecord>(keyIn(token), { type: "request", token })
      .catch(() => undefined);
    if (open) return open;
    found = await find();
  }
  const { row, history, issued } = found;
  if (!row?.outcome || !history) throw scope.unknown(token, issued);
  const { tenant, conversation } = partsOf(row.conversation);
  const entry = entryIn({ ...row, ...history, outcome: row.outcome });
  return { conversation, ...(tenant !== undefined && { tenant }), ...entry };
}

export async function requests(scope: Scope, limit: number, after: string | undefined): Promise<Page<RequestRecord>> {
  const [, at, token] = /^(\d+) (.+)$/.exec(after ?? "") ?? [];
  if (after !== undefined && !token)
    throw new TroupeError("invalid_input", "Invalid options: after: expected the next of an earlier page");
  const isOlder = (stamp: Stamp) => !token || oldestFirst(stamp, { at: Number(at), token }) < 0;
  const recent = (await scope.activity<Summary>(entryKeys.summary)).flatMap(([, summary]) => summary.recent);
  const stamps = recent
    .filter((stamp) => scope.visible(stamp.token) && isOlder(stamp))
    .sort((a, b) => oldestFirst(b, a));
  const isGone = (error: unknown) =>
    error instanceof TroupeError && (error.code === "expired" || error.code === "not_found");
  const page = stamps.slice(0, limit);
  const records = await Promise.all(
    page.map((stamp) => request(scope, stamp.token).catch((error) => (isGone(error) ? [] : Promise.reject(error)))),
  );
  const last = page.at(-1);
  const items = records.flat();
  return stamps.length > limit && last ? { items, next: `${last.at} ${last.token}` } : { items };
}
