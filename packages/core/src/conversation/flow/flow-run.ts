import { setMaxListeners } from "node:events";
import { type FlowPlan, flowPlanOf } from "../../contracts/flow.ts";
import { afterMicrotasks } from "../../platform/after-microtasks.ts";
import { messageOf, TroupeError } from "../../values/error.ts";
import { cloneJson } from "../../values/json.ts";
import type { Request } from "../request.ts";
import { Asks } from "./asks.ts";
import { flowFor } from "./flow-calls.ts";
import { replyFor } from "./flow-reply.ts";
import { type Call, type CallResult, Journal } from "./journal.ts";
import { recordThrow } from "./recorded-throw.ts";
import { stopUnneededAgents } from "./spare-agents.ts";
import { Steps } from "./steps.ts";
import { publish, publishStep } from "./timeline.ts";
import { Waits } from "./waits.ts";

/**
 * Runs a flow's code for one request. The code is given one result at a time, and all the microtasks that a result
 * sets off have run before the next arrives. That makes the code's path depend only on the order of the results,
 * which the journal keeps, and not on how many microtasks each branch takes.
 */
export class FlowRun {
  readonly request: Request;
  readonly journal: Journal;
  readonly asks = new Asks(this);
  readonly steps = new Steps(this);
  readonly waits = new Waits(this);
  /** False once `run` has returned or the request has ended. The request may outlast it, at its output guards. */
  isLive = true;
  /** Whether `run` has returned or thrown. */
  hasReturned = false;
  /** How many times the code has called `emit`: in this process, or in an earlier one if that got further. */
  emitCount: number;
  #emitsMade = 0;
  #abort: AbortController | undefined;
  #isAwake = false;
  /** Set while a recovered flow has yet to get back to where it was. */
  #onCaughtUp: (() => void) | undefined;

  /** Starts the flow for `request`. Users' code must not run inside the conversation's step, so it begins in a microtask. */
  static start(request: Request): void {
    const journal = request.flow?.journal;
    journal?.restart();
    const flow = new FlowRun(request, journal ?? new Journal(request, []), 0);
    request.flow = flow;
    request.held = false;
    request.persister?.markDirty();
    queueMicrotask(() => flow.#run());
  }

  constructor(request: Request, journal: Journal, emitCount: number) {
    this.request = request;
    this.journal = journal;
    this.emitCount = emitCount;
  }

  get plan(): FlowPlan {
    const plan = flowPlanOf(this.request.conversation.ensemble.definition);
    if (plan) return plan;
    throw new TroupeError("invalid_config", `"${this.request.conversation.ensembleName}" is no longer a flow.`);
  }

  get signal(): AbortSignal {
    if (!this.#abort) {
      this.#abort = new AbortController();
      setMaxListeners(0, this.#abort.signal);
      if (!this.isLive) this.#abort.abort(requestEnded);
    }
    return this.#abort.signal;
  }

  get isCatchingUp(): boolean {
    return this.#onCaughtUp !== undefined;
  }

  /** Whether the flow's own code or one of its steps is at work. With `orForSlot`, a step that waits for a slot is not. */
  isBusy(orForSlot = false, stepsAtGate = 0): boolean {
    if (!this.isLive) return false;
    const { openCount, waitingCount } = this.steps;
    if (openCount > (orForSlot ? waitingCount : 0) + stepsAtGate) return true;
    // Code that has no open call is waiting for something that is not recorded, such as a `fetch`.
    return this.#isAwake || this.journal.pendingCount === 0 || this.request.root.events?.isBusy === true;
  }

  /** Starts a recovered flow. If the process crashes before the flow has caught up, that counts against the request. */
  resume(): void {
    this.asks.adoptRecovered();
    const caughtUp = new Promise<void>((resolve) => {
      this.#onCaughtUp = resolve;
    });
    void this.request.persister?.countCrashesIn(() => {
      this.#run();
      return caughtUp;
    });
  }

  /** Call after anything that may give the code a result, or leave it with nothing to do. */
  wake(): void {
    if (this.#isAwake || !this.isLive) return;
    this.#isAwake = true;
    afterMicrotasks(this.#advance);
  }

  succeed(call: Call, value: unknown): void {
    try {
      this.#end(call, { value: cloneJson(value, "its result") });
    } catch (thrown) {
      this.fail(call, this.misuse(`cannot record ${describe(call)}: ${messageOf(thrown)}.`));
    }
  }

  fail(call: Call, thrown: unknown): void {
    this.#end(call, { thrown: recordThrow(thrown) });
  }

  drop(call: Call): void {
    this.journal.drop(call);
    this.#warnOfDropped([call]);
  }

  emit(data: unknown): void {
    // A step that has finished does not run again, so what it emits is not counted.
    if (this.steps.current === undefined) {
      if (++this.#emitsMade <= this.emitCount && !this.journal.isPastTheLog) return;
      this.emitCount = this.#emitsMade;
      this.request.persister?.markDirty();
    }
    publish(this.request, { type: "data", data });
  }

  /**
   * Ends the flow's work. The code's open calls never settle: rejecting them would run its `catch` blocks for a
   * request that may go on in the next process, and would be an unhandled rejection in a branch that nobody awaits.
   */
  stop(reason = requestEnded): void {
    if (!this.isLive) return;
    const { request } = this;
    this.isLive = false;
    this.steps.stop();
    this.waits.stop();
    request.conversation.ensemble.waitingFlows.delete(request);
    stopUnneededAgents(request.conversation);
    this.#caughtUp();
    if (request.isSuspended) return;
    for (const { step } of this.journal.cancelOpen(request.conversation.clock.now())) publishStep(request, step);
    request.context.runInAsyncScope(() => this.#abort?.abort(reason));
  }

  misuse(what: string, cause?: unknown): TroupeError {
    return new TroupeError("strategy_failed", `The flow "${this.request.conversation.ensembleName}" ${what}`, {
      cause,
    });
  }

  warn(what: string): void {
    const { name, services } = this.request.conversation.ensemble;
    services.telemetry.warn(name, `The flow "${name}" ${what}`);
  }

  #run(): void {
    if (this.isLive) void this.request.context.runInAsyncScope(() => this.#runToEnd());
  }

  async #runToEnd(): Promise<void> {
    const { request } = this;
    try {
      const { run } = this.plan;
      let returned: unknown;
      try {
        returned = await run(flowFor(this));
      } finally {
        this.hasReturned = true;
        if (this.isLive) this.#warnOfDropped(this.journal.unclaimed());
        this.stop();
      }
      if (request.open) request.complete(await replyFor(this, returned));
    } catch (thrown) {
      request.fail(thrown instanceof TroupeError ? thrown : this.misuse(`failed: ${messageOf(thrown)}`, thrown));
    }
  }

  #end(call: Call, result: CallResult): void {
    if (!this.isLive) return;
    this.journal.end(call, result);
    this.request.persister?.progressed();
    this.wake();
  }

  readonly #advance = (): void => {
    const { request, journal } = this;
    if (!this.isLive) return;
    if (!journal.isReplaying) this.waits.endDue();
    if (journal.deliverNext()) {
      request.conversation.ensemble.waitingFlows.delete(request);
      if (journal.isPastTheLog) this.#caughtUp();
      afterMicrotasks(this.#advance);
    } else {
      this.#isAwake = false;
      if (journal.pendingCount === 0) return;
      this.asks.dropUnclaimed();
      this.#caughtUp();
      if (!this.isBusy()) this.#rest();
    }
  };

  #caughtUp(): void {
    this.#onCaughtUp?.();
    this.#onCaughtUp = undefined;
  }

  /** The code has nothing to do until a member answers, a timer fires or an event comes. */
  #rest(): void {
    const { request } = this;
    const { conversation } = request;
    if (request.inFlight.size === 0) conversation.ensemble.waitingFlows.add(request);
    if (!request.isStalled()) return;
    stopUnneededAgents(conversation);
    // A store learns with its next commit that the conversation has become idle.
    request.persister?.markDirty();
    conversation.setAsideIfStalled(request);
  }

  #warnOfDropped(calls: Call[]): void {
    if (calls.length === 0) return;
    const shown =
      calls.slice(0, 5).map(describe).join(", ") + (calls.length > 5 ? ` and ${calls.length - 5} more` : "");
    const advice = "Its code has changed, or depends on something that is outside a step.";
    this.warn(`dropped recorded calls that it no longer makes for ${this.request.token}: ${shown}. ${advice}`);
  }
}

const requestEnded = new TroupeError("cancelled", "The flow's request has ended.");

function describe({ start: { kind, name } }: Call): string {
  return kind === "sleep" ? `sleep(${name})` : `${kind === "event" ? "waitForEvent" : kind}("${name}")`;
}
