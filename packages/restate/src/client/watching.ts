import type { MemberEvent, Outcome } from "@troupe/core";
import { entryIn, eventsOnRecord, mergeDeltas, outcomeIn, revived, type StreamSink } from "@troupe/core/engine-parts";
import { keyIn } from "../keys.ts";
import type { Found, Progress } from "../protocol.ts";
import { outcomeOf } from "./collecting.ts";
import { approvals } from "./overview.ts";
import type { Scope } from "./scope.ts";

/** Passes a streamed request's events to `take`, one page at a time, and returns the request's outcome. */
export async function readEvents(
  scope: Scope,
  token: string,
  signal: AbortSignal,
  take: (events: MemberEvent[]) => void | Promise<void>,
): Promise<Outcome> {
  for (let chunksRead = 0; ; ) {
    const { row, chunks } = await scope.at<Progress>(token, "wait", { token, chunksRead }, signal);
    if (!row) throw scope.unknown(token, true);
    chunksRead += chunks.length;
    await take(chunks.flat().map(revived));
    if (row.outcome) return outcomeIn(token, row.outcome);
  }
}

/** Sends a request's events to `sink`, first the past ones and then each new one, and returns the request's outcome. */
export async function watch(scope: Scope, token: string, sink: StreamSink, signal: AbortSignal): Promise<Outcome> {
  const find = () => scope.at<Found>(token, "find", { token, withHistory: true, withEvents: true }, signal);
  let found = await find();
  if (!found.row) throw scope.unknown(token, found.issued);
  if (found.row.outcome === null) {
    // A request's events are stored only once somebody reads them, so the first watcher asks the run to begin.
    if (found.hasEvents || (await scope.ingress.command<boolean>(keyIn(token), { type: "watch", token })))
      return watchOpen(scope, token, sink, signal);
    await outcomeOf(scope, token, signal);
    found = await find();
  }
  const { row, history } = found;
  if (!row?.outcome) throw scope.unknown(token, true);
  if (history) sink.catchUp(eventsOnRecord(scope.ensemble, entryIn({ ...row, ...history, outcome: row.outcome })));
  return outcomeIn(token, row.outcome);
}

function watchOpen(scope: Scope, token: string, sink: StreamSink, signal: AbortSignal): Promise<Outcome> {
  let isFirstPage = true;
  return readEvents(scope, token, signal, async (events) => {
    if (!isFirstPage) return events.forEach((event) => void sink.push(event));
    isFirstPage = false;
    const hasApprovals = events.some(({ type }) => type === "approval");
    const waiting = new Set(hasApprovals ? (await approvals(scope.ingress)).map(({ id }) => id) : []);
    // `delete` is true once for each waiting approval, although every run that loads the request announces it again.
    const current = events.filter((event) => event.type !== "approval" || waiting.delete(event.approval.id));
    sink.catchUp(mergeDeltas(current).map(revived));
  });
}
