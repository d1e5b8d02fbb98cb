import type { Approval } from "../approval.ts";
import type { TroupeError } from "../error.ts";
import type { Prompt } from "../prompt.ts";
import { parseRequest } from "../request-options.ts";
import { HostedTurn } from "./hosted-turn.ts";
import type { Lifecycle } from "./lifecycle.ts";
import type { Seat } from "./roster.ts";
import type { Services } from "./services.ts";
import { submitPriced } from "./submit.ts";
import { numberOf } from "./tokens.ts";

/** For another system that runs the engine for a while at a time, and has callers of its own to answer. */
export class Hosting {
  readonly #services: Services;
  readonly #lifecycle: Lifecycle<never>;

  constructor(services: Services, lifecycle: Lifecycle<never>) {
    this.#services = services;
    this.#lifecycle = lifecycle;
  }

  /** Gives the token of an ask too, whose outcome is then read from the store. */
  async accept(
    tenant: string | undefined,
    kind: "ask" | "tell",
    name: string,
    input: Prompt,
    given: unknown,
  ): Promise<{ token: string; isRepeat: boolean }> {
    const { prompt, options } = parseRequest(input, given);
    const issuedBefore = this.#lifecycle.running(name).tokens.count;
    const token = await submitPriced(
      this.#lifecycle,
      name,
      prompt,
      { ...options, tenant },
      kind === "ask" ? { end() {} } : undefined,
    );
    return { token, isRepeat: numberOf(token) <= issuedBefore };
  }

  whyUnavailable(name: string): TroupeError | undefined {
    return this.#services.directory.whyUnavailable(this.#lifecycle.running(name));
  }

  commitNow(): void {
    this.#services.journal?.commitNow();
  }

  approvals(): Approval[] {
    return this.#services.approvals.list(undefined);
  }

  /** Agents that are stopping, if there are any. */
  shutdowns(): Promise<unknown> | undefined {
    const { shutdowns } = this.#services;
    return shutdowns.isEmpty ? undefined : shutdowns.allEnded();
  }

  /** Whether all that is open waits for someone outside, so that the engine can be dropped and later recovered at no cost. */
  isQuiet(): boolean {
    const { directory, shutdowns } = this.#services;
    const conversations = directory.all().flatMap((ensemble) => ensemble.conversations.all());
    return shutdowns.isEmpty && conversations.every((conversation) => conversation.seats().every(isResting));
  }
}

function isResting({ agent, inheritedEvents }: Seat): boolean {
  const turn = agent?.turn?.scope;
  return !inheritedEvents && (!agent?.activity || (turn instanceof HostedTurn && turn.isResting));
}
