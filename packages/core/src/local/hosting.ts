import type { Approval } from "../contracts/approval.ts";
import type { MemberEvent } from "../contracts/events.ts";
import { flowsResumed } from "../conversation/flow/send-event.ts";
import type { Request } from "../conversation/request.ts";
import type { AgentRef } from "../conversation/roster.ts";
import { ConversationTurnScope } from "../conversation/turn-scope.ts";
import type { Lifecycle } from "../engine/lifecycle.ts";
import { eventsSoFar } from "../engine/past-events.ts";
import type { EngineServices } from "../engine/services.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import type { TroupeError } from "../values/error.ts";

/** How soon a parked request is loaded again, by a worker that may have another config. */
const retryParkedMs = 30_000;

/** What a host such as a Restate worker needs: it runs an engine only while there is work, and answers callers itself. */
export class Hosting {
  readonly #services: EngineServices;
  readonly #lifecycle: Lifecycle<never>;

  constructor(services: EngineServices, lifecycle: Lifecycle<never>) {
    this.#services = services;
    this.#lifecycle = lifecycle;
  }

  whyUnavailable(name: string): TroupeError | undefined {
    return this.#services.registry.whyUnavailable(this.#lifecycle.running(name));
  }

  approvals(): Approval[] {
    return this.#services.approvals.list(undefined);
  }

  /** What a watcher who joins now is shown first. Nothing if the request is not open. */
  eventsSoFar(name: string, token: string): MemberEvent[] | undefined {
    const request = this.#lifecycle.running(name).requests.get(token);
    return request && eventsSoFar(request);
  }

  /** Resolves when the agents that are stopping have stopped. Nothing if there are none. */
  shutdowns(): Promise<unknown> | undefined {
    const { shutdowns } = this.#services;
    return shutdowns.isEmpty ? undefined : shutdowns.allEnded();
  }

  /** Resolves when the flows in a recovered request are back where they were. They need commits to get there. */
  async flowsResumed(name: string, token: string): Promise<void> {
    const { registry } = this.#services;
    const request = registry.has(name) ? registry.get(name).requests.get(token) : undefined;
    if (request) await flowsResumed(request);
  }

  /** When the engine next has something to do by itself: a time limit is reached, or a flow's wait ends. */
  nextDeadline(): number | undefined {
    const { approvals, registry, clock } = this.#services;
    const ensembles = registry.all();
    const open = ensembles.flatMap(({ requests }) => [...requests.values()]);
    const retryAt = clock.now() + retryParkedMs;
    const wakeTimes = open.map(({ wakeAt, whyParked }) => (whyParked ? Math.min(wakeAt, retryAt) : wakeAt));
    const expiries = ensembles.flatMap(({ conversations }) => conversations.expiryTimes());
    const first = [...approvals.expiryTimes(), ...wakeTimes, ...expiries].reduce((a, b) => Math.min(a, b), Infinity);
    return first === Infinity ? undefined : first;
  }

  /** Whether every open request is waiting for someone outside, so that dropping the engine would interrupt no work. */
  isIdle(): boolean {
    const { registry, shutdowns } = this.#services;
    const conversations = registry.all().flatMap((ensemble) => ensemble.conversations.all());
    return (
      shutdowns.isEmpty &&
      conversations.every(
        ({ requests }) => ![...requests].some((request) => request.flow && !isFlowResting(request)),
      ) &&
      conversations.every((one) => !ConversationPersister.of(one)?.pendingStep && one.agentRefs().every(isResting))
    );
  }
}

function isResting({ agent, inheritedEvents }: AgentRef): boolean {
  const turn = agent?.turn?.scope;
  return !inheritedEvents && (!agent?.activity || (turn instanceof ConversationTurnScope && turn.canSuspend));
}

/** A flow that has returned is not resting either, until its reply has reached the output guards. */
const isFlowResting = ({ flow, guards }: Request) => (flow?.isLive ? !flow.isBusy() : guards?.isChecking === true);
