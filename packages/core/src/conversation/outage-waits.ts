import type { TroupeError } from "../values/error.ts";
import type { Conversation } from "./conversation.ts";
import type { Dispatch } from "./dispatch.ts";
import type { Request } from "./request.ts";
import type { ConversationTurnScope } from "./turn-scope.ts";

/**
 * The turns that are waiting for a provider to come back. Such a turn occupies its agent for a long time, so this class
 * fails the requests that are queued behind it and have a caller waiting.
 */
export class OutageWaits {
  /** A turn is listed under its own conversation and every conversation above it, since it occupies an agent in each. */
  readonly #byConversation = new Map<Conversation, Set<ConversationTurnScope>>();
  readonly #toReview = new Set<Conversation>();

  add(turn: ConversationTurnScope): void {
    const { conversation } = turn.dispatch.request;
    for (const occupied of conversationsOf(turn)) {
      this.#byConversation.set(occupied, (this.#byConversation.get(occupied) ?? new Set()).add(turn));
      occupied.ensemble.waitingTurns.add(occupied.tenant, 1);
    }
    this.changed(conversation);
  }

  delete(turn: ConversationTurnScope): void {
    for (const occupied of conversationsOf(turn)) {
      const turns = this.#byConversation.get(occupied);
      if (turns?.delete(turn)) occupied.ensemble.waitingTurns.add(occupied.tenant, -1);
      if (turns?.size === 0) this.#byConversation.delete(occupied);
    }
  }

  /** Call when the queues of a conversation have changed. The review is deferred until the current step is complete. */
  changed(conversation: Conversation): void {
    if (!this.#byConversation.has(conversation) || this.#toReview.has(conversation)) return;
    this.#toReview.add(conversation);
    queueMicrotask(() => {
      this.#toReview.delete(conversation);
      const turns = [...(this.#byConversation.get(conversation) ?? [])];
      for (const affected of new Set(turns.flatMap(conversationsOf))) failBlockedCallers(affected);
    });
  }
}

function conversationsOf(turn: ConversationTurnScope): Conversation[] {
  const conversations: Conversation[] = [];
  for (let request: Request | undefined = turn.dispatch.request; request; request = request.parent?.request) {
    conversations.push(request.conversation);
  }
  return conversations;
}

function failBlockedCallers(conversation: Conversation): void {
  for (const request of [...conversation.requests]) {
    if (request.waitsForProvider) continue;
    const outage = request.begun ? undefined : outageBlocking(request);
    if (outage) request.cancel(outage);
    // Only the dispatch fails, and not the request, because the strategy may be able to do without that member.
    for (const dispatch of [...request.inFlight]) {
      const error = dispatch.agentTurn?.dispatch === dispatch ? undefined : outageAhead(dispatch);
      if (!error) continue;
      dispatch.ref.agent?.withdraw(dispatch, error);
      dispatch.finish({ error });
    }
  }
}

/** The outage that keeps all of a request's work from running, if there is one. */
function outageBlocking(request: Request): TroupeError | undefined {
  if (request.inFlight.size > 0) return ifAll([...request.inFlight].map(outageAhead));
  return ifAll(request.conversation.backlog.ahead(request).map(outageBlocking));
}

/** The outage that the agent of `dispatch` is waiting for, in its own turn or in a nested ensemble. */
function outageAhead({ agentTurn: turn }: Dispatch): TroupeError | undefined {
  return turn?.outage ?? ifAll([...(turn?.children ?? [])].map(outageBlocking));
}

const ifAll = (outages: (TroupeError | undefined)[]) => (outages.every(Boolean) ? outages[0] : undefined);
