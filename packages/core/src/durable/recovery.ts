import { partsOf } from "../address.ts";
import type { Conversation } from "../engine/conversation.ts";
import type { Dispatch } from "../engine/dispatch.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import { assertHonoured } from "../engine/preflight.ts";
import type { Request, RequestPlan } from "../engine/request.ts";
import { TroupeError } from "../error.ts";
import type { Document } from "./document.ts";
import type { EnsembleKeeper } from "./ensemble-keeper.ts";
import { requestSchema, type SavedRequest } from "./saved.ts";
import type { RequestRow } from "./store.ts";
import { unreadable } from "./unreadable.ts";

/** Goes on with what an earlier process left open. With `failure`, it settles all of that instead. */
export function recover(ensemble: Ensemble, keeper: EnsembleKeeper, failure?: TroupeError): void {
  const { journal, name } = keeper;
  const dispatches: Dispatch[] = [];
  const unbegun: Request[] = [];
  const restored: Request[] = [];

  for (const row of journal.read((store) => store.openRequests(name))) {
    const { token, conversation: id } = row;
    const document = journal.open(keeper.requestKey(token));
    const saved = readRequest(document, token);
    if (saved instanceof TroupeError) {
      giveUp(ensemble, keeper, row, saved);
      continue;
    }
    const { kind, prompt, options } = saved;
    const conversation = ensemble.conversations.reopen(id, options.ephemeral === true);
    const request = ensemble.register(conversation, { token, kind, prompt, options }, document);
    const refusal = failure ?? whyAbandoned(request);
    const posts = request.keeper?.restore(saved, refusal);
    if (posts) dispatches.push(...posts);
    else unbegun.push(request);
    restored.push(request);
  }

  post(dispatches);
  for (const request of restored) if (request.open) resumeTimeout(request);
  for (const request of unbegun) if (request.open) request.conversation.enqueue(request);
  for (const request of restored) request.conversation.setAsideIfStalled(request);
  if (failure) return;
  const { conversations } = ensemble;
  for (const id of journal.read((store) => store.busyConversations(name)))
    conversations.touch(conversations.reopen(id, false));
}

/** A nested request comes back when its parent's turn, running again, asks for it again. Nothing if it is new. */
export function recoverNested(conversation: Conversation, plan: RequestPlan): Request | undefined {
  const parent = plan.parent?.request;
  const { keeper } = conversation.ensemble;
  if (!keeper || !parent?.keeper?.isRecovered) return undefined;
  const document = keeper.journal.open(keeper.requestKey(plan.token, parent));
  if (document.isEmpty) return undefined;
  const saved = readRequest(document, plan.token);
  if (saved instanceof TroupeError) throw saved;
  const request = conversation.ensemble.register(conversation, plan, document);
  const dispatches = request.keeper?.restore(saved, undefined);
  if (dispatches) post(dispatches);
  else conversation.enqueue(request);
  return request;
}

function readRequest(document: Document, token: string): SavedRequest | TroupeError {
  try {
    return document.read(requestSchema);
  } catch (cause) {
    return unreadable(`The request ${token}`, cause, "Send it again.");
  }
}

/** Settles a request of which only the row is left. */
function giveUp({ services }: Ensemble, keeper: EnsembleKeeper, row: RequestRow, error: TroupeError): void {
  const settled = { ...row, settledAt: services.clock.now(), outcome: JSON.stringify({ status: "failed", error }) };
  keeper.journal.erase(keeper.requestKey(row.token), (writer) => writer.putRequest(settled));
  if (partsOf(row.conversation).conversation === row.token)
    keeper.journal.erase(keeper.conversationKey(row.conversation, true));
  services.telemetry.warn(keeper.name, error.message);
}

/** Each mailbox gets its old order back: a turn's recorded steps fit only the session that it started from. */
function post(dispatches: Dispatch[]): void {
  for (const dispatch of dispatches.sort((a, b) => a.place - b.place)) if (dispatch.open) dispatch.post();
}

function whyAbandoned({ kind, options, conversation }: Request): TroupeError | undefined {
  if (kind === "ask" && options.idempotencyKey === undefined) {
    return new TroupeError(
      "stopped",
      "The process ended while its caller waited. An ask goes on only if it has an idempotencyKey.",
    );
  }
  try {
    assertHonoured(conversation.ensemble, options);
    return undefined;
  } catch (thrown) {
    return TroupeError.from(thrown, "invalid_config", "The request no longer fits the config");
  }
}

function resumeTimeout(request: Request): void {
  const { options, acceptedAt, conversation } = request;
  if (options.timeoutMs === undefined) return;
  const timeout = new TroupeError(
    "timeout",
    `The request to "${conversation.ensembleName}" did not finish within its timeoutMs of ${options.timeoutMs}.`,
  );
  const leftMs = acceptedAt + options.timeoutMs - conversation.clock.now();
  if (leftMs <= 0) request.cancel(timeout);
  else request.onSettled(conversation.clock.after(leftMs, () => request.cancel(timeout)));
}
