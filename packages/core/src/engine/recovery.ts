import type { Conversation } from "../conversation/conversation.ts";
import type { Dispatch } from "../conversation/dispatch.ts";
import type { Request, RequestPlan } from "../conversation/request.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import type { ConversationTree } from "../persistence/conversation-tree.ts";
import { RequestPersister } from "../persistence/request-persister.ts";
import type { StoredQueue } from "../persistence/stored-queue.ts";
import { noContext } from "../platform/async-context.ts";
import { at } from "../platform/clock.ts";
import type { Document } from "../store/document.ts";
import { conversationDocumentKey, requestDocumentKey } from "../store/keys.ts";
import type { ConversationRow, RequestRow } from "../store/rows.ts";
import { requestSchema, type SavedRequest } from "../store/saved.ts";
import type { Snapshot, StoredRequest } from "../store/store.ts";
import { numberOf } from "../store/tokens.ts";
import { unreadable } from "../store/unreadable.ts";
import { TroupeError } from "../values/error.ts";
import { heapSizeOf } from "../values/heap-size.ts";
import { fitToConfig } from "./config-changes.ts";
import type { Ensemble } from "./ensemble.ts";

/** Decides when restored requests go on: it calls `goOn` at once, later or never. */
export type Release = (goOn: () => void) => void;

const atOnce: Release = (goOn) => goOn();

/** Brings conversations into memory, and resumes their open requests. With `failure`, it fails those requests instead. */
export function recover(ensemble: Ensemble, snapshots: Snapshot[], failure?: TroupeError, release = atOnce): void {
  const { persister, services } = ensemble;
  if (!persister) return;
  const loaded = snapshots.map((snapshot) => ({ ...snapshot, tree: persister.adopt(snapshot) }));
  // An ensemble that lacks its key today leaves its requests in the store, for a start that has the key.
  const resumable = failure || !services.registry.whyUnavailable(ensemble) ? loaded : [];
  const requests = resumable.flatMap(({ tree, open }) =>
    open.map((row) => ({ tree, row, document: tree.open(requestDocumentKey(row.ensemble, row.token)) })),
  );
  requests.sort((a, b) => a.row.number - b.row.number);
  // The callers of these requests are gone, and the call that set off the recovery may be another user's.
  noContext.runInAsyncScope(() => resumeRequests(ensemble, requests, failure, release));
  for (const { tree, row, open } of loaded) {
    if (row && !tree.conversation && !failure)
      openUnlessExpired(ensemble, tree, row, open.length + tree.suspendedCount > 0);
  }
}

/** Resumes a request that was suspended apart from its conversation, whose tree is loaded. */
export function recoverSuspended(
  ensemble: Ensemble,
  tree: ConversationTree,
  { row, documents }: StoredRequest,
  failure: TroupeError | undefined,
): void {
  tree.requestResumed(documents);
  const document = tree.open(requestDocumentKey(row.ensemble, row.token));
  const queue = tree.storedQueue;
  const release: Release = queue?.has(row.number) ? (goOn) => inTurn(ensemble, queue, row.token, goOn) : atOnce;
  noContext.runInAsyncScope(() => resumeRequests(ensemble, [{ tree, row, document }], failure, release));
}

/** Queues a new request, behind those that its conversation still has in the store. */
export function enqueueNew(ensemble: Ensemble, request: Request): void {
  const { conversation, token } = request;
  const queue = ConversationPersister.of(conversation)?.tree.storedQueue;
  if (!queue || queue.isEmpty) return void conversation.backlog.enqueueWhenDue(request);
  inTurn(ensemble, queue, token, () => request.open && conversation.backlog.enqueueWhenDue(request));
}

function inTurn({ requests }: Ensemble, queue: StoredQueue, token: string, goOn: () => void): void {
  const number = numberOf(token);
  const request = requests.get(token);
  queue.whenFirst(number, () => noContext.runInAsyncScope(goOn));
  request?.onSettled(() => queue.delete(number));
}

interface OpenedRequest {
  tree: ConversationTree;
  row: RequestRow;
  document: Document;
}

/** All requests are restored before any runs, so that mailboxes and backlogs get their old order back. */
function resumeRequests(
  ensemble: Ensemble,
  requests: OpenedRequest[],
  failure: TroupeError | undefined,
  release = atOnce,
): void {
  const dispatches: Dispatch[] = [];
  const unbegun: Request[] = [];
  const restored: Request[] = [];
  for (const { tree, row, document } of requests) {
    const saved = readRequest(document, row.token);
    if (saved instanceof TroupeError) {
      giveUp(ensemble, { tree, row, document }, saved);
      continue;
    }
    const { kind, prompt, options } = saved;
    const conversation = tree.conversation ?? ensemble.conversations.create(tree.key.address, tree.key.ephemeral);
    const request = ensemble.register(
      conversation,
      { token: row.token, kind, prompt, options },
      document,
      row.suspension !== undefined,
    );
    ensemble.services.memory.hold(request, heapSizeOf(saved.progress));
    // On a shared store, the caller of an `ask` may be waiting on another replica.
    request.hasRemoteCaller = tree.owner.unitOfWork.store.isShared === true;
    const ending = failure ?? whyAbandoned(request);
    const fitted = ending ? { saved, failure: ending } : fitToConfig(ensemble, request, saved);
    const posts = RequestPersister.of(request)?.restore(fitted.saved, fitted.failure);
    if (posts) dispatches.push(...posts);
    else if (!request.whyParked) unbegun.push(request);
    restored.push(request);
  }
  const timedOut = new Set(restored.filter((request) => request.open && !armTimeout(request)));
  if (unbegun.some(({ options }) => options.delayMs)) unbegun.sort((a, b) => a.dueAt - b.dueAt);
  release(() => {
    post(dispatches.filter(({ request }) => !timedOut.has(request)));
    for (const request of unbegun) if (request.open) request.conversation.backlog.enqueueWhenDue(request);
    for (const request of restored) request.conversation.setAsideIfStalled(request);
  });
}

function openUnlessExpired(ensemble: Ensemble, tree: ConversationTree, row: ConversationRow, hasOpen: boolean): void {
  const { conversations, loader, services } = ensemble;
  if (row.busy || hasOpen) conversations.touch(conversations.create(row.id, false));
  else if (row.usedAt < (loader?.usedSince ?? 0))
    tree.erase(row.key, { call: "deleteConversation", args: [row.ensemble, row.id] });
  else conversations.touch(conversations.create(row.id, false), services.clock.now() - row.usedAt);
}

/** Resumes a nested request when its parent's turn, being replayed, asks for it again. Nothing if the request is new. */
export function recoverNested(ensemble: Ensemble, conversation: Conversation, plan: RequestPlan): Request | undefined {
  const parent = plan.parent && RequestPersister.of(plan.parent.request);
  if (!parent?.isRecovered) return undefined;
  const key = requestDocumentKey(ensemble.name, plan.token, parent.key);
  const document = ConversationPersister.of(conversation)?.tree.open(key);
  if (!document || document.isEmpty) return undefined;
  const saved = readRequest(document, plan.token);
  if (saved instanceof TroupeError) throw saved;
  const request = ensemble.register(conversation, plan, document);
  const dispatches = RequestPersister.of(request)?.restore(fitToConfig(ensemble, request, saved).saved, undefined);
  if (dispatches) post(dispatches);
  else conversation.backlog.enqueue(request);
  return request;
}

function readRequest(document: Document, token: string): SavedRequest | TroupeError {
  try {
    return document.read(requestSchema);
  } catch (cause) {
    return unreadable(`The request ${token}`, cause, "Send it again.");
  }
}

/** Fails a request whose document is damaged, so that only its row is left. */
function giveUp({ name, services }: Ensemble, { tree, row, document }: OpenedRequest, error: TroupeError): void {
  const settled = {
    ...row,
    suspension: undefined,
    settledAt: services.clock.now(),
    outcome: JSON.stringify({ status: "failed", error }),
  };
  tree.erase(document.key, { call: "putRequest", args: [settled] });
  if (tree.key.ephemeral) tree.erase(conversationDocumentKey(tree.key));
  services.telemetry.warn(name, error.message);
}

/** Each mailbox gets its old order back: a turn's recorded steps fit only the session that it started from. */
function post(dispatches: Dispatch[]): void {
  for (const dispatch of dispatches.sort((a, b) => a.sequence - b.sequence)) if (dispatch.open) dispatch.post();
}

/** Whether nobody could come back for the request's outcome once this process has ended. */
export const endsWithProcess = ({ kind, options, hasRemoteCaller }: Request): boolean =>
  kind === "ask" && options.idempotencyKey === undefined && !hasRemoteCaller;

function whyAbandoned(request: Request): TroupeError | undefined {
  if (!endsWithProcess(request)) return undefined;
  const message = "The process ended while its caller waited. An ask goes on only if it has an idempotencyKey.";
  return new TroupeError("stopped", message);
}

/** Sets the timer of a recovered or delayed request's `timeoutMs`. Returns false if that has run out, and fails the request. */
export function armTimeout(request: Request): boolean {
  const { options, dueAt, conversation } = request;
  if (options.timeoutMs === undefined) return true;
  const message = `The request to "${conversation.ensembleName}" did not finish within its timeoutMs of ${options.timeoutMs}.`;
  const timeout = new TroupeError("timeout", message);
  const leftMs = dueAt + options.timeoutMs - conversation.clock.now();
  const cancel = () => request.cancel(timeout);
  if (leftMs > 0) request.onSettled(at(conversation.clock, dueAt + options.timeoutMs, cancel));
  // Cancelling a request that has begun runs its strategy's `onCancel`, which may crash the process.
  else if (request.begun) conversation.persister?.runStep(request, cancel);
  else cancel();
  return leftMs > 0;
}
