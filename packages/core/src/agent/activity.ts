import { AsyncLocalStorage } from "node:async_hooks";
import { z } from "zod";
import type { Behavior, CallbackName, NextMove, Peers, SetUp } from "../contracts/behavior.ts";
import type { AsyncContext } from "../platform/async-context.ts";
import { abortable, type Clock, durationSchema } from "../platform/clock.ts";
import { messageOf, TroupeError } from "../values/error.ts";
import { cloneJson, isPlainObject } from "../values/json.ts";
import { parseInput } from "../values/parse-input.ts";
import { promptSchema } from "../values/prompt.ts";

export const defaultTurnTimeoutMs = 10 * 60_000;

export interface AgentEnvironment {
  readonly ensembleName: string;
  readonly id: string;
  readonly tenant: string | undefined;
  readonly clock: Clock;
  readonly peers: Peers;
}

export interface ActivityOwner {
  readonly name: string;
  readonly behavior: Behavior;
  readonly turnTimeoutMs: number;
  readonly host: AgentEnvironment;
  /** Calls `listener` when the agent stops, or at once if it already has. Returns the function that unsubscribes. */
  onStopping(listener: () => void): () => void;
}

export type CallbackResult = NextMove<unknown> & SetUp<unknown> & { skip?: boolean; delayMs?: number };

const update = z.strictObject({ state: z.unknown().optional() });
const setUp = update.extend({ options: z.record(z.string(), z.unknown()).optional() });
const nextMove = update.extend({ prompt: promptSchema.optional(), halt: z.boolean().optional() });

const resultSchemas: Partial<Record<CallbackName, z.ZodType<CallbackResult>>> = {
  init: setUp,
  preRun: setUp,
  preTurn: nextMove.extend({ skip: z.boolean().optional() }),
  onStreamEvent: update,
  onResponse: nextMove,
  onError: nextMove
    .extend({ delayMs: durationSchema.optional() })
    .refine(({ prompt, delayMs }) => delayMs === undefined || prompt !== undefined, "delayMs needs a prompt to retry"),
  onEvent: nextMove,
  postTurn: update,
};

/** These callbacks get at least the default timeout even if `turnTimeoutMs` is short, because slow work belongs in them. */
const lifeCycleCallbacks: ReadonlySet<CallbackName> = new Set(["init", "preRun", "postRun", "onStop"]);

const running = new AsyncLocalStorage<Activity | undefined>();

/** One piece of an agent's work: a turn, an event or its set-up. Its callbacks change a copy of the agent's state. */
export class Activity {
  /** The context of the call that this work is for. Users' code runs in it. */
  readonly context: AsyncContext;
  ended = false;
  #draft: unknown;
  #abandon: AbortController | undefined;
  readonly #agent: ActivityOwner;

  constructor(agent: ActivityOwner, state: unknown, context: AsyncContext) {
    this.#agent = agent;
    this.context = context;
    this.#draft = state === undefined ? undefined : structuredClone(state);
  }

  /** The activity whose code is running now, if any. Deadlock detection uses it to learn which agent is making an `ask`. */
  static current(): Activity | undefined {
    const activity = running.getStore();
    return activity?.ended ? undefined : activity;
  }

  /**
   * Waits for `shutdown`. If an agent's own code is calling, the wait ends as soon as that agent is told to stop: the
   * shutdown waits for the agent's code, so the two would deadlock.
   */
  static awaitShutdown(shutdown: Promise<void>): Promise<void> {
    const activity = Activity.current();
    if (!activity) return shutdown;
    return new Promise((resolve, reject) => {
      const stopListening = activity.#agent.onStopping(resolve);
      shutdown.then(resolve, reject).finally(stopListening);
    });
  }

  /** Runs `code` with no current activity. For code, such as a listener, that an agent triggers but does not wait for. */
  static outside(code: () => void): void {
    if (running.getStore()) running.run(undefined, code);
    else code();
  }

  /** Runs users' code in its caller's async context, with this activity as the `current` one. */
  enter<Result>(code: () => Result): Result {
    return this.context.runInAsyncScope(() => running.run(this, code));
  }

  /** Stops waiting for the running callback, and makes this activity's later callbacks fail with `reason`. */
  abandon(reason: TroupeError): void {
    this.#abandon ??= new AbortController();
    this.context.runInAsyncScope(() => this.#abandon?.abort(reason));
  }

  /** Calls one of the behavior's callbacks. Throws `agent_crashed` if it throws, times out or returns an invalid value. */
  async call(name: CallbackName, details?: object): Promise<CallbackResult> {
    const { behavior, host, turnTimeoutMs } = this.#agent;
    const callback = behavior[name];
    if (!callback) return {};
    this.#abandon ??= new AbortController();
    const { signal } = this.#abandon;
    const limitMs = lifeCycleCallbacks.has(name) ? Math.max(turnTimeoutMs, defaultTurnTimeoutMs) : turnTimeoutMs;
    const cancelTimer = host.clock.after(limitMs, () =>
      this.abandon(new TroupeError("timeout", `it did not return within ${limitMs} ms`)),
    );
    try {
      signal.throwIfAborted();
      const { ensembleName: ensemble, id: conversation, tenant } = host;
      const place = { agent: this.#agent.name, ensemble, conversation, tenant };
      const context = { ...host.peers, ...place, state: this.#draft, signal, ...details };
      const returned: unknown = await abortable(
        this.enter(async () => Reflect.apply(callback, behavior, [context])),
        signal,
      );
      if (name === "preTurn" && typeof returned === "string")
        throw new TypeError("it returned a string. To rewrite the prompt, return {prompt}");
      const schema = resultSchemas[name];
      const result = schema && isPlainObject(returned) ? parseInput(schema, returned, "return value") : {};
      if (result.state !== undefined) this.#draft = result.state;
      return result;
    } catch (thrown) {
      throw this.crash(`in ${name}`, thrown);
    } finally {
      cancelTimer();
    }
  }

  /** Returns the agent's state as the callbacks left it. Throws `agent_crashed` if that state is not JSON. */
  stateToKeep(): unknown {
    if (this.#draft === undefined) return undefined;
    try {
      return cloneJson(this.#draft, "state");
    } catch (thrown) {
      throw this.crash("on saving its state", thrown);
    }
  }

  crash(where: string, cause: unknown): TroupeError {
    const agent = this.#agent.name;
    return new TroupeError("agent_crashed", `Agent "${agent}" crashed ${where}: ${messageOf(cause)}`, { agent, cause });
  }
}
