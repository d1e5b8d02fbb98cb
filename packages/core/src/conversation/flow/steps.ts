import { AsyncLocalStorage } from "node:async_hooks";
import { createHash } from "node:crypto";
import { Activity } from "../../agent/activity.ts";
import type { FlowStepContext } from "../../contracts/flow.ts";
import { regainSlots } from "../slots.ts";
import type { FlowRun } from "./flow-run.ts";
import type { Call } from "./journal.ts";

interface RunningStep {
  steps: Steps;
  call: Call;
  /** The agent's activity that the flow was started from, if any. */
  activity: Activity | undefined;
}

const runningStep = new AsyncLocalStorage<RunningStep>();

/** Runs the functions that one flow gives to `step`. */
export class Steps {
  /** How many steps have not ended, and how many of those are waiting for a `maxRunning` slot. */
  openCount = 0;
  waitingCount = 0;
  readonly #flow: FlowRun;
  #repeats: Map<string, number> | undefined;

  constructor(flow: FlowRun) {
    this.#flow = flow;
  }

  /** The steps of the flow that has an open step whose code is running now. Deadlock detection uses it to learn who makes an `ask`. */
  static running(): Steps | undefined {
    const running = runningStep.getStore();
    // A request that a step made inherits the step's async context. Its agents' code is not the step's own.
    return running?.call.isOpen && running.activity === Activity.current() ? running.steps : undefined;
  }

  /** The name of this flow's step whose code is running now, if any. */
  get current(): string | undefined {
    const running = runningStep.getStore();
    return running?.steps === this ? running.call.start.name : undefined;
  }

  /** Call for every step that the code makes, recorded ones too, since a step's `callId` counts its repeats. */
  make(call: Call, work: (step: FlowStepContext) => unknown): void {
    const { name } = call.start;
    this.#repeats ??= new Map();
    const repeat = (this.#repeats.get(name) ?? 0) + 1;
    this.#repeats.set(name, repeat);
    const { request, journal } = this.#flow;
    const restart = journal.restartCount > 0 ? `.${journal.restartCount}` : "";
    if (call.isOpen) void this.#run(call, `${request.token}.${headerSafe(name)}.${repeat}${restart}`, work);
  }

  stop(): void {
    if (this.openCount > 0) this.#count(-this.openCount);
  }

  async #run(call: Call, callId: string, work: (step: FlowStepContext) => unknown): Promise<void> {
    const flow = this.#flow;
    const { request } = flow;
    this.#count(1);
    const gate = request.conversation.ensemble.services.stepGate?.pass(flow);
    if (gate) await gate;
    for (let slots = regainSlots(request); slots && flow.isLive; slots = regainSlots(request))
      await this.#waitFor(slots);
    // A step has effects, so it waits until all that led to it is stored.
    if (flow.isLive) await request.persister?.beforeTurn(call);
    if (!flow.isLive) return;
    try {
      const context = { callId, signal: flow.signal };
      flow.succeed(call, await runningStep.run({ steps: this, call, activity: Activity.current() }, work, context));
    } catch (thrown) {
      flow.fail(call, thrown);
    }
    if (flow.isLive) this.#count(-1);
  }

  async #waitFor(slots: Promise<void>): Promise<void> {
    this.waitingCount++;
    this.#flow.request.conversation.ensemble.services.registry.releaseStalledSlots();
    await slots;
    this.waitingCount--;
  }

  /** An open step makes its request count as running, as a turn does. */
  #count(change: number): void {
    const { request } = this.#flow;
    const wasRunning = request.activeTurns > 0;
    this.openCount += change;
    request.activeTurns += change;
    if (wasRunning !== request.activeTurns > 0) request.conversation.countRunning(wasRunning ? -1 : 1);
  }
}

/** A `callId` often goes into an HTTP header, so a name that would not fit there is replaced with its hash. */
const headerSafe = (name: string) =>
  /^[\w-]{1,64}$/.test(name) ? name : `~${createHash("sha256").update(name).digest("hex").slice(0, 24)}`;
