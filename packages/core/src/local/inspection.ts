import type { Conversation } from "../conversation/conversation.ts";
import type { AgentRef } from "../conversation/roster.ts";
import { ConversationTurnScope } from "../conversation/turn-scope.ts";
import type { EngineServices } from "../engine/services.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import { RequestPersister } from "../persistence/request-persister.ts";

/** A turn that has started and has not ended. */
export interface OpenTurn {
  /** Stays the same when another engine resumes the turn. */
  id: string;
  /** The token and the turn number of its events. A resumed turn gets a new number. */
  token: string;
  turn: number;
  /** Whether the turn has so far only read the steps that an earlier engine recorded. */
  isReplaying(): boolean;
}

/** Shows a host the work under way, so that the host can replace the engine without interrupting or repeating any of it. */
export class Inspection {
  readonly #services: EngineServices;

  constructor(services: EngineServices) {
    this.#services = services;
  }

  /** The turns, flows and other work that dropping the engine would interrupt. Work that waits at the `StepGate` is left out. */
  busyWork(): object[] {
    const { shutdowns } = this.#services;
    const busy = this.#conversations().flatMap((conversation) => [
      ...(ConversationPersister.of(conversation)?.pendingStep ? [conversation] : []),
      ...this.#busyFlows(conversation),
      ...conversation.agentRefs().flatMap(busyAgent),
    ]);
    return shutdowns.isEmpty ? busy : [...busy, shutdowns];
  }

  openTurns(): OpenTurn[] {
    const scopes = this.#conversations().flatMap((one) => one.agentRefs().flatMap((ref) => scopeOf(ref) ?? []));
    return scopes.flatMap((scope) => {
      const { token, ledger } = scope.dispatch.request.root;
      const turn = ledger.entries.findLast(({ unfinished }) => unfinished === scope.id)?.turn;
      return turn === undefined ? [] : { id: scope.id, token, turn, isReplaying: () => scope.isReplaying };
    });
  }

  /** Whether an open request was accepted by an earlier engine. */
  isRecovered(ensemble: string, token: string): boolean {
    const { registry } = this.#services;
    const request = registry.has(ensemble) ? registry.get(ensemble).requests.get(token) : undefined;
    return request !== undefined && RequestPersister.of(request)?.isRecovered === true;
  }

  #conversations(): Conversation[] {
    return this.#services.registry.all().flatMap((ensemble) => ensemble.conversations.all());
  }

  #busyFlows({ requests }: Conversation): object[] {
    return [...requests].flatMap(({ flow, guards }) => {
      if (!flow) return [];
      // A flow that has returned is busy until its reply has reached the output guards.
      const isBusy = flow.isLive ? flow.isBusy(true, this.#services.stepGate?.waitingCount(flow)) : !guards?.isChecking;
      return isBusy ? flow : [];
    });
  }
}

function scopeOf({ agent }: AgentRef): ConversationTurnScope | undefined {
  const scope = agent?.turn?.scope;
  return scope instanceof ConversationTurnScope ? scope : undefined;
}

function busyAgent(ref: AgentRef): object[] {
  if (!ref.agent?.activity) return [];
  const scope = scopeOf(ref);
  return scope?.isBetweenSteps ? [] : [scope ?? ref];
}
