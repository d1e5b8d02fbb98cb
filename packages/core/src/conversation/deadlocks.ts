import type { Activity } from "../agent/activity.ts";
import { TroupeError } from "../values/error.ts";
import type { Request } from "./request.ts";

/** Tracks which agents are waiting for which requests, and fails a request whose wait leads back to itself. */
export class Deadlocks {
  readonly #awaited = new WeakMap<Activity, Set<Request>>();
  #watched = 0;

  watch(waiter: Activity | undefined, request: Request): void {
    if (!waiter || !request.open) return;
    const awaited = this.#awaited.get(waiter) ?? new Set();
    this.#awaited.set(waiter, awaited.add(request));
    this.#watched++;
    request.onSettled(() => {
      awaited.delete(request);
      this.#watched--;
    });
    this.check(request);
  }

  check(request: Request): void {
    if (this.#watched === 0 || !this.#isStuck(request, new Map())) return;
    const name = request.conversation.ensembleName;
    const message = `This request to "${name}" would wait for an agent that is itself waiting for it. Use tell, or another conversation.`;
    request.cancel(new TroupeError("invalid_input", message));
  }

  /** A depth-first search. A request that is reached again while it is being examined is on a cycle, and so is stuck. */
  #isStuck(request: Request, verdicts: Map<Request, boolean>): boolean {
    const known = verdicts.get(request);
    if (known !== undefined) return known;
    verdicts.set(request, true);
    const isStuck = (other: Request) => this.#isStuck(other, verdicts);
    // The request is stuck if all the requests ahead of it are, or if any request that one of its agents awaits is.
    const ahead = request.conversation.ahead(request);
    const stuck = (ahead.length > 0 && ahead.every(isStuck)) || this.#awaitedByItsAgents(request).some(isStuck);
    verdicts.set(request, stuck);
    return stuck;
  }

  #awaitedByItsAgents(request: Request): Request[] {
    return [...request.inFlight].flatMap(({ ref, open }) => {
      const activity = open ? ref.agent?.activity : undefined;
      return [...((activity && this.#awaited.get(activity)) ?? [])];
    });
  }
}
