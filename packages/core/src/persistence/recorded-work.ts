import type { Request } from "../conversation/request.ts";
import { Document } from "../store/document.ts";
import { isLogKey, keyOf, requestLogKey } from "../store/keys.ts";
import { type LogEntry, requestSchema, type SavedLedgerEntry, type SavedProgress } from "../store/saved.ts";
import type { ConversationTree } from "./conversation-tree.ts";
import { RequestLog } from "./request-log.ts";
import type { RequestPersister } from "./request-persister.ts";
import { restoreFlow } from "./saved-flow.ts";

/**
 * Whether the strategy has finished anything for the stored request at `key`, in nested ensembles too: a turn, a model
 * call, a tool call or a flow's step. If it has not, the request loses nothing and repeats nothing by starting over.
 */
export function hasRecordedWork(tree: ConversationTree, key: string, progress: SavedProgress | undefined): boolean {
  if (!progress) return false;
  if (showsWork(progress)) return true;
  try {
    const nested = tree.peek(keyOf(key, "request"));
    return [...tree.peek(requestLogKey(key)), ...nested].some(([own, rows]) => {
      if (isLogKey(own)) return RequestLog.read(rows).some(isWork);
      const inner = new Document(own, rows).read(requestSchema).progress;
      return inner !== undefined && showsWork(inner);
    });
  } catch {
    // The damage is reported when the request is restored.
    return true;
  }
}

/** Deletes what a request that starts over has left in nested ensembles and in its log. Events that were sent to it stay. */
export function discardAttempt(request: Request, persister: RequestPersister, tree: ConversationTree): void {
  const logKey = requestLogKey(persister.key);
  const events = RequestLog.read(tree.takeLog(logKey)).filter(({ type }) => type === "event");
  for (const key of [logKey, keyOf(persister.key, "request"), keyOf(persister.key, "nested")]) tree.erase(key);
  for (const event of events) persister.append(event);
  restoreFlow(request, undefined, events);
}

/** A finished turn that one of the request's own guards asked for. */
export const isGuardTurn = ({ agent, id }: SavedLedgerEntry): boolean =>
  id === undefined && agent.startsWith("guards/");

function showsWork({ dispatchCount, dispatches, turns, approvals, guards, flow }: SavedProgress): boolean {
  return (
    dispatchCount > dispatches.length ||
    dispatches.some(({ steps, followUps, retries }) => steps.length + followUps + retries > 0) ||
    turns.some((turn) => turn.id === undefined && !(guards && isGuardTurn(turn))) ||
    approvals.length > 0 ||
    guards?.stage === "output" ||
    !!guards?.feedback.length ||
    !!flow?.emitCount
  );
}

/** A flow's ask that has only been sent is no work yet, unlike a step or a timer that has started. */
const isWork = (entry: LogEntry) => entry.type !== "event" && !(entry.type === "started" && entry.kind === "ask");
