import { type Actor, createActor, type SnapshotFrom } from "xstate";
import type { BackendOptions } from "../contracts/backend.ts";
import type { Behavior } from "../contracts/behavior.ts";
import type { AgentDefinition, RestartPolicy } from "../contracts/definition.ts";
import type { AgentPhase } from "../contracts/status.ts";
import { type AsyncContext, currentContext, noContext } from "../platform/async-context.ts";
import { atMost } from "../platform/clock.ts";
import { Fifo } from "../platform/fifo.ts";
import { TroupeError } from "../values/error.ts";
import { sizeOfEvent } from "../values/heap-size.ts";
import { Activity, defaultTurnTimeoutMs } from "./activity.ts";
import { downError, haltedError } from "./errors.ts";
import { addFurtherTurn } from "./further-turn.ts";
import type { AgentHost } from "./host.ts";
import type { Job } from "./job.ts";
import { type AgentSignal, type AgentWork, agentMachine, phaseOf } from "./machine.ts";
import type { AgentRecord, SetUpCallback, WaitingEvent } from "./record.ts";
import { runSetUp } from "./set-up.ts";
import { type TurnOwner, type TurnResult, TurnRun } from "./turn-run.ts";

const noBehavior: Behavior = {};
const stopGraceMs = 5000;

/** One running agent: its mailbox, its waiting events and its state. `agentMachine` decides which work it does next. */
export class Agent implements AgentWork, TurnOwner {
  readonly name: string;
  readonly definition: AgentDefinition;
  readonly host: AgentHost;
  record: AgentRecord;
  options: BackendOptions;
  phase: AgentPhase = "starting";
  activity: Activity | undefined;
  turn: TurnRun | undefined;

  readonly #actor: Actor<typeof agentMachine>;
  readonly #mailbox = new Fifo<Job>();
  readonly #events = new Fifo<WaitingEvent & { context?: AsyncContext; bytes: number }>();
  #eventBytes = 0;
  #handling: WaitingEvent | undefined;
  #working: Promise<void> | undefined;
  #shutdown: Promise<void> | undefined;
  #lastCrash: TroupeError | undefined;
  #stopReason: TroupeError | undefined;
  #stopContext: AsyncContext | undefined;
  #onInit: ((crash?: TroupeError) => void) | undefined;
  /** Set if `init` has crashed while the ensemble's start was waiting for it. That start then stops the agent. */
  #hasFailedStart = false;
  #stopListeners: Set<() => void> | undefined;

  constructor(
    name: string,
    definition: AgentDefinition,
    host: AgentHost,
    record: AgentRecord = {},
    events: WaitingEvent[] = [],
  ) {
    this.name = name;
    this.definition = definition;
    this.host = host;
    this.record = record;
    this.options = record.options ? { ...definition.options, ...record.options } : definition.options;
    for (const { event } of events) this.#queueEvent(event, undefined);
    // All agents share one id: xstate puts the id into the type of an actor's final event, and caches each type forever.
    this.#actor = createActor(agentMachine, { id: "agent", parent: host.actor });
    this.#actor.subscribe((snapshot) => this.#follow(snapshot));
    this.#actor.start().send({ type: "start", work: this });
  }

  get behavior(): Behavior {
    return this.definition.behavior ?? noBehavior;
  }

  get turnTimeoutMs(): number {
    return this.definition.turnTimeoutMs ?? defaultTurnTimeoutMs;
  }

  get restartPolicy(): Required<RestartPolicy> {
    const { max = 3, windowMs = 60_000 } = this.definition.restart ?? {};
    // Going down would halt the conversation and fail its stored requests, which must stay for a start that works.
    return { max: this.#hasFailedStart && this.host.isStored ? Infinity : max, windowMs };
  }

  get queued(): number {
    return this.#mailbox.size;
  }

  get backlog(): number {
    return this.#mailbox.size + this.#events.size;
  }

  /** The events that a store has to keep: the queued ones, and the one being handled, whose effect is not committed yet. */
  waitingEvents(): WaitingEvent[] {
    const events = this.#handling ? [this.#handling, ...this.#events.toArray()] : this.#events.toArray();
    return events.map(({ event }) => ({ event }));
  }

  /** Resolves when `init` has run, or rejects with its crash. Call it only right after creating the agent. */
  initialized(): Promise<void> {
    if (this.phase !== "starting" || this.record.setUp) return Promise.resolve();
    return new Promise((resolve, reject) => {
      this.#onInit = (crash) => (crash ? reject(crash) : resolve());
    });
  }

  enqueue(job: Job): void {
    if (this.phase === "stopped") job.finish({ error: this.#stopReason ?? downError(this.name, this.#lastCrash) });
    else if (this.phase === "halted" && !job.waitsWhileHalted) job.finish({ error: haltedError(this.name) });
    else {
      this.#mailbox.push(job);
      this.#wake();
    }
  }

  withdraw(job: Job, reason: TroupeError): void {
    if (this.turn?.job === job) this.turn.abort(reason);
    else this.#mailbox.delete(job);
  }

  emptyMailbox(): Job[] {
    return this.#mailbox.toArray().filter((job) => this.#mailbox.delete(job));
  }

  notify(event: unknown): void {
    if (this.phase === "stopped") return;
    this.#queueEvent(event, currentContext());
    this.#wake();
  }

  interrupt(): void {
    this.turn?.abort(new TroupeError("cancelled", `The turn of agent "${this.name}" was interrupted.`));
  }

  resume(): void {
    if (this.record.halted) this.record = { ...this.record, halted: undefined };
    this.#send({ type: "resume" });
  }

  /** Resolves once `onStop` has run. */
  async stop(reason: TroupeError): Promise<void> {
    this.#stopReason ??= reason;
    this.#stopContext ??= currentContext();
    const jobs = this.turn ? [this.turn.job, ...this.emptyMailbox()] : this.emptyMailbox();
    this.turn?.abort(reason);
    this.#send({ type: "stop" });
    for (const job of jobs) job.finish({ error: reason });
    // If the machine was in the middle of a step, it handles `stop` after that step. Only then is `#shutdown` set.
    await undefined;
    await this.#shutdown;
  }

  onStopping(listener: () => void): () => void {
    this.#stopListeners ??= new Set();
    if (this.#actor.getSnapshot().value === "stopped" || this.#stopReason) listener();
    else this.#stopListeners.add(listener);
    return () => this.#stopListeners?.delete(listener);
  }

  wantsHalt(): boolean {
    return this.record.halted === true;
  }

  isSetUp(): boolean {
    return this.record.setUp === "preRun" || !(this.behavior.init || this.behavior.preRun);
  }

  hasEvent(): boolean {
    return this.#events.size > 0;
  }

  hasWork(): boolean {
    return this.backlog > 0;
  }

  setUp(): void {
    this.#work(
      // A new agent has no work queued yet, and is created in the context of the call that needs it.
      (this.#mailbox.first ?? this.#events.first ?? { context: currentContext() }).context,
      async (activity) => {
        const setUp = () => this.#initAndPreRun(activity);
        // This `await` also lets the job that the agent was created for reach the mailbox, so that the next line finds
        // it.
        if (this.host.isStored) await this.host.beforeCallbacks;
        await (this.#mailbox.first?.countCrashesIn(setUp) ?? setUp());
      },
      (crash) => {
        if (this.#onInit && !this.record.setUp) this.#hasFailedStart = true;
        this.#onInit?.(crash);
        // The crash fails the first waiting job, or drops the first event, so that set-up is not retried forever.
        const job = this.#mailbox.shift();
        if (job) job.finish({ error: crash });
        else this.#releaseEventBytes(this.#events.shift()?.bytes);
      },
    );
  }

  takeWork(): void {
    if (this.hasEvent()) this.takeEvent();
    else this.#takeTurn();
  }

  #takeTurn(): void {
    const job = this.#mailbox.shift();
    let turn: TurnRun | undefined;
    this.#work(
      job?.context,
      async (activity) => {
        if (!job) return;
        turn = new TurnRun(this, activity, job);
        this.turn = turn;
        const result = await turn.run();
        this.#keepState(activity, result.halt ? { halted: true } : undefined);
        this.#conclude(turn, result);
        const abortGrace = turn.abortGrace();
        if (abortGrace) await abortGrace;
      },
      (error) => {
        this.turn = undefined;
        turn?.scope.end({ error });
        job?.finish({ error });
        return turn?.abortGrace();
      },
    );
  }

  takeEvent(): void {
    this.#work(this.#events.first?.context, (activity) => this.#handleEvent(activity));
  }

  windDown(): void {
    // The current context is that of the turn or event that asked to halt.
    this.#work(currentContext(), async ({ context }) => {
      // Handles only the events that are already queued, so that a steady flow of events cannot delay `postRun` forever.
      for (let left = this.#events.size; left > 0 && !this.#stopReason; left--) {
        const activity = this.#begin(this.#events.first?.context);
        await this.#handleEvent(activity).catch((crash) => this.host.agentCrashed(this, crash));
      }
      if (!this.#stopReason) await this.#begin(context).call("postRun");
    });
  }

  shutDown(): void {
    for (const listener of this.#stopListeners ?? []) listener();
    this.#releaseEventBytes(this.#eventBytes);
    this.#shutdown = this.#finishUp();
  }

  #queueEvent(event: unknown, context: AsyncContext | undefined): void {
    const bytes = this.#shutdown ? 0 : sizeOfEvent(event);
    this.#events.push({ event, context, bytes });
    this.#eventBytes += bytes;
    this.host.countEventBytes(bytes);
  }

  /** An agent that shuts down releases all its events at once, so one that ends later finds nothing left to release. */
  #releaseEventBytes(bytes = 0): void {
    const released = Math.min(bytes, this.#eventBytes);
    this.#eventBytes -= released;
    if (released > 0) this.host.countEventBytes(-released);
  }

  #send(signal: AgentSignal): void {
    if (this.phase !== "stopped") this.#actor.send(signal);
  }

  /** Tells the machine that there is new work. A busy agent needs no signal: it checks its queues when its work ends. */
  #wake(): void {
    if (!this.#working) this.#send({ type: "wake" });
  }

  async #finishUp(): Promise<void> {
    const reason = this.#stopReason ?? downError(this.name, this.#lastCrash);
    if (this.#working) {
      await atMost(this.host.clock, Math.max(stopGraceMs, this.definition.backend.abortGraceMs ?? 0), this.#working);
      this.activity?.abandon(reason);
    }
    if (!this.behavior.onStop || this.host.isAbandoned) return;
    const activity = this.#begin(this.#stopContext);
    const onStop = activity.call("onStop", { cause: reason.code === "agent_crashed" ? "down" : "stopped" });
    await onStop.catch((crash) => this.host.agentCrashed(this, crash));
    activity.ended = true;
  }

  /** Runs one piece of work in its caller's `context`, and then sends the machine `done` or `crashed`. */
  #work(
    context: AsyncContext | undefined,
    work: (activity: Activity) => Promise<void>,
    onCrash?: (crash: TroupeError) => Promise<void> | void,
  ): void {
    const activity = this.#begin(context);
    const end = () => {
      if (this.activity) this.activity.ended = true;
      this.activity = undefined;
      this.#working = undefined;
      this.host.agentProgressed();
    };
    const run = () =>
      work(activity).then(
        () => {
          end();
          this.#send({ type: "done" });
        },
        async (thrown) => {
          const crash = thrown instanceof TroupeError ? thrown : activity.crash("unexpectedly", thrown);
          // Callers are shown the last crash, whose message may quote an answer that no output guard has passed.
          this.#lastCrash = this.host.isGuarded ? undefined : crash;
          this.host.agentCrashed(this, crash);
          const abortGrace = onCrash?.(crash);
          if (abortGrace) await abortGrace;
          end();
          this.#send({ type: "crashed", at: this.host.clock.now() });
        },
      );
    this.#working = activity.context.runInAsyncScope(run);
  }

  #begin(context = noContext): Activity {
    if (this.activity) this.activity.ended = true;
    this.activity = new Activity(this, this.record.state, context);
    return this.activity;
  }

  #keepState(activity: Activity, changes?: AgentRecord): void {
    this.host.agentProgressed();
    if (!this.definition.behavior) return;
    this.record = { ...this.record, ...changes, state: activity.stateToKeep() };
  }

  async #initAndPreRun(activity: Activity): Promise<void> {
    if (!this.record.setUp) await this.#runSetUp(activity, "init");
    this.#onInit?.();
    if (!this.#stopReason) await this.#runSetUp(activity, "preRun");
  }

  async #runSetUp(activity: Activity, name: SetUpCallback): Promise<void> {
    const { changes, options } = await runSetUp(this, activity, name);
    this.#keepState(activity, changes);
    this.options = options;
  }

  async #handleEvent(activity: Activity): Promise<void> {
    const waiting = this.#events.shift();
    this.#handling = waiting;
    try {
      if (this.host.beforeCallbacks) await this.host.beforeCallbacks;
      const { prompt, halt } = await activity.call("onEvent", { event: waiting?.event }).finally(() => {
        this.#handling = undefined;
      });
      this.#keepState(activity, halt ? { halted: true } : undefined);
      if (prompt === undefined || this.#stopReason) return;
      this.#mailbox.push(activity.context.runInAsyncScope(() => this.host.ownJob(this, prompt)));
    } finally {
      this.#releaseEventBytes(waiting?.bytes);
    }
  }

  #conclude({ job, scope }: TurnRun, { outcome, session, next }: TurnResult): void {
    this.turn = undefined;
    job.memory.data = session;
    scope.end(outcome);
    if (next === undefined || this.#stopReason) job.finish(outcome);
    else addFurtherTurn(this, this.#mailbox, job, outcome, next);
  }

  #follow(snapshot: SnapshotFrom<typeof agentMachine>): void {
    const phase = phaseOf(snapshot);
    if (phase === this.phase) return;
    this.phase = phase;
    if (phase === "halted") {
      const awaited = this.#mailbox.toArray().filter((job) => !job.waitsWhileHalted && this.#mailbox.delete(job));
      for (const job of awaited) job.finish({ error: haltedError(this.name) });
    }
    this.host.agentChanged(this);
    if (phase === "stopped" && !this.#stopReason) this.host.agentDown(this, downError(this.name, this.#lastCrash));
  }
}
