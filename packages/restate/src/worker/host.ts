import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import {
  createEngine,
  type EnsembleDefinition,
  type HostedTroupe,
  messageOf,
  systemClock,
  TroupeError,
} from "@troupe/core";
import { atMost, type CommandResult, type ConversationRef, type Engine } from "@troupe/core/engine-parts";
import { EventCollector } from "./event-collector.ts";
import { Handover } from "./handover.ts";
import { type Batch, ownKey, type Posted } from "./messages.ts";
import { peersOf } from "./peers.ts";
import type { SavedTurn } from "./resumed-turns.ts";
import { RunStore } from "./run-store.ts";
import type { WorkerRuntime } from "./runtime.ts";
import type { Tables } from "./tables.ts";

/** A batch is sent at least this often, so that Restate does not mistake a long turn for a stalled invocation. */
export const heartbeatMs = 20_000;
/** Events wait this long for a batch, so that many deltas share one journal entry. */
const eventsEveryMs = 250;
/** If this worker cannot resume the open requests, another run tries after this delay, perhaps on another worker. */
const retryResumeMs = 5000;

export interface HostOptions {
  runtime: WorkerRuntime;
  ref: ConversationRef;
  /** The specs of ensembles that were started at run time. */
  specs: Record<string, string>;
  /** The host's own copy of the tables. Writes are applied to it before Restate has journaled them. */
  tables: Tables;
  streamed: string[];
  turns?: SavedTurn[];
  /** The size of the run's journal, as a multiple of its limit. */
  fullness(): number;
}

/**
 * Runs one conversation in an in-process engine, for one attempt of a run. The engine's commits become batches in
 * Restate's journal. After a crash a new host starts from the journaled batches, as a new process does from SQLite.
 */
export class Host {
  readonly #options: HostOptions;
  readonly #engine: Engine<never>;
  readonly #troupe: HostedTroupe<never>;
  readonly #collector: EventCollector;
  readonly #handover: Handover;
  readonly #store: RunStore;
  /** The end of a promise chain that first loads the engine and then performs the commands, one at a time. */
  #work: Promise<unknown>;
  /** The last of the commands that wait for a flow before they join `#work`. */
  #held: Promise<void> | undefined;
  #unfinished = 0;
  #failure: TroupeError | undefined;
  /** Why this worker cannot resume the open requests, such as a missing API key. They wait for another worker. */
  #cannotResume: TroupeError | undefined;
  #answers: CommandResult[] = [];
  /** Whether the run has had no open request and no command but `status`. */
  #isOnlyRead: boolean;
  #changed = true;
  #wake: (() => void) | undefined;
  /** Whether the last batch said that the conversation is idle. */
  #wasIdle = false;
  #abandoned = false;

  constructor(options: HostOptions) {
    const { runtime, ref, tables, streamed, turns = [], fullness } = options;
    this.#options = options;
    this.#isOnlyRead = tables.open.length === 0 && !tables.conversation?.busy;
    this.#handover = new Handover({
      clock: systemClock,
      fullness,
      isDraining: () => runtime.isDraining,
      busyWork: () => this.#engine.inspection.busyWork(),
      onChange: () => this.#noteChange(),
    });
    this.#store = new RunStore(tables, ref.ephemeral === true, () => this.#noteChange());
    this.#engine = createEngine<never>({
      ...runtime.engineOptions,
      lazy: true,
      stepGate: this.#handover,
      kvFor: (tenant) => runtime.kvFor(tenant),
      peersFor: (tenant) => peersOf(runtime.clusterFor(tenant), this.#troupe, ref),
      durable: { ...runtime.durableOptions, store: this.#store },
    });
    const { troupe } = this.#engine;
    this.#troupe = ref.tenant === undefined ? troupe : troupe.forTenant(ref.tenant);
    runtime.relayTelemetry(troupe, () => !this.#abandoned);
    this.#collector = new EventCollector({
      engine: this.#engine,
      streamed,
      turns,
      isPerforming: () => this.#unfinished > 0,
      onFirst: () => this.#sendEventsLater(),
    });
    this.#work = this.#track(() => this.#load());
  }

  /**
   * An event, or a request for a record, has to wait until the request's flows have been replayed, which takes commits. No
   * batch is cut while a command is being performed, so it waits before that, and later commands wait behind it.
   */
  feed(posted: Posted): void {
    const { command } = posted;
    this.#handover.goOn();
    this.#isOnlyRead &&= command.type === "status";
    const token = command.type === "sendEvent" || command.type === "request" ? command.token : undefined;
    if (!this.#held && token === undefined) return void this.#begin(posted);
    const held = Promise.resolve(this.#held).then(async () => {
      await this.#work;
      if (token !== undefined) await this.#engine.hosting.flowsResumed(this.#options.ref.ensemble, token);
      if (this.#held === held) this.#held = undefined;
      this.#begin(posted);
    });
    this.#held = held;
  }

  #begin(posted: Posted): void {
    const before = this.#work;
    this.#work = this.#track(async () => {
      await before;
      try {
        this.#answers.push({ value: await this.#perform(posted) });
      } catch (thrown) {
        this.#answers.push({ error: TroupeError.from(thrown, "store_error", "The worker failed").toJSON() });
      }
    });
  }

  /** Waits for the next batch. A batch has both a command's writes and its answer, or neither, so a replay is safe. */
  async nextBatch(): Promise<Batch> {
    const nextChange = new Promise<void>((wake) => {
      this.#wake = wake;
    });
    if (!this.#changed) await atMost(systemClock, heartbeatMs, nextChange);
    // This short wait lets an instant turn finish, so that a request's acceptance and result share one batch.
    for (let turns = 0; turns < 3; turns++) await nextEventLoopTurn();
    for (;;) {
      while (this.#unfinished > 0) await this.#work;
      const { ensemble, conversation, ephemeral } = this.#options.ref;
      const status = await (ephemeral
        ? this.#engine.troupe.status(ensemble)
        : this.#troupe.status(ensemble, { conversation })
      ).catch(() => undefined);
      if (this.#unfinished === 0) return this.#takeBatch(status);
    }
  }

  /** Call when the last batch is in Restate's journal. The turns that waited for that batch then continue. */
  journaled(): void {
    this.#store.journaled();
    // A turn may continue only to wait for an approval. That commits nothing, but the run needs a last batch to end.
    if (!this.#wasIdle) setImmediate(() => this.#engine.hosting.isIdle() && this.#noteChange());
  }

  /** Aborts the running turns and saves nothing. `onStop` is not called, since another attempt continues the conversation. */
  abandon(): Promise<void> {
    this.#abandoned = true;
    this.#handover.stop();
    this.#store.loseLease();
    this.#wake?.();
    return this.#engine.troupe.close();
  }

  async #load(): Promise<void> {
    const { runtime, ref, specs, tables } = this.#options;
    let definitions: EnsembleDefinition[] = [];
    try {
      definitions = await runtime.definitionsFor(ref.ensemble, specs);
    } catch (thrown) {
      this.#failure = TroupeError.from(thrown, "invalid_config", `"${ref.ensemble}" cannot start`);
    }
    await this.#engine.load(definitions).catch((thrown) => {
      this.#failure = TroupeError.from(thrown, "store_error", `"${ref.ensemble}" cannot start`);
      if (!this.#abandoned) this.#engine.warn(messageOf(thrown));
    });
    if (this.#abandoned) return;
    if (tables.open.length > 0 || tables.conversation?.busy)
      this.#cannotResume = this.#failure ?? this.#engine.hosting.whyUnavailable(ref.ensemble);
  }

  async #perform({ command, earlier }: Posted): Promise<unknown> {
    // A worker that lacks the ensemble leaves its requests for another, unless it is told to stop them.
    if (this.#failure && command.type === "stop") return this.#stopAbsent();
    if (this.#failure) throw this.#failure;
    // The open requests were not loaded, so the engine would wrongly answer that there is no such request.
    if (this.#cannotResume && ["cancel", "decide", "sendEvent"].includes(command.type)) throw this.#cannotResume;
    const { ref, tables } = this.#options;
    if (command.type === "watch") return this.#watch(command.token);
    if (command.type === "import") tables.assertRoomFor(command);
    if (!("prompt" in command)) return this.#engine.handle(ref, command);
    if (earlier) tables.requests.set(earlier.number, earlier);
    else tables.assertRoomFor(command);
    const { idempotencyKey = command.type === "tell" ? undefined : ownKey() } = command.options;
    const accepted = await this.#engine.accept(ref, { ...command, options: { ...command.options, idempotencyKey } });
    if (command.type === "stream") this.#collector.stream(accepted.token);
    return accepted;
  }

  async #stopAbsent(): Promise<void> {
    await this.#engine.troupe.stop(this.#options.ref.ensemble);
    this.#cannotResume = undefined;
  }

  /** Stores a request's events from now on, beginning with those so far. Returns whether the request is open. */
  #watch(token: string): boolean {
    if (this.#collector.isStreamed(token)) return true;
    const past = this.#engine.hosting.eventsSoFar(this.#options.ref.ensemble, token);
    if (past) this.#collector.stream(token, past);
    return past !== undefined;
  }

  #takeBatch(status: Batch["status"]): Batch {
    const [writes, answers] = [this.#store.takeWrites(), this.#answers];
    const open = new Set(this.#options.tables.open.map(({ token }) => token));
    const { streamed, events, telemetry } = this.#collector.take(open);
    [this.#answers, this.#changed] = [[], false];
    this.#wasIdle = this.#engine.hosting.isIdle();
    this.#engine.hosting.shutdowns()?.then(() => this.#noteChange());
    return {
      at: Date.now(),
      writes,
      answers,
      streamed,
      events,
      // A dashboard reads the status after each event, so an event that a read caused would start a loop.
      telemetry: this.#isOnlyRead ? undefined : telemetry,
      approvals: this.#engine.hosting.approvals(),
      status,
      quiet: this.#quiet(open),
    };
  }

  #quiet(open: ReadonlySet<string>): Batch["quiet"] {
    if (!this.#wasIdle) this.#handover.goOn();
    const decision = this.#handover.decide();
    if (decision === "continue" && this.#wasIdle) this.#handover.offerToEnd();
    if (decision === "continue")
      return this.#wasIdle ? { wakeAt: this.#wakeAt(), turns: this.#collector.saveTurns(open) } : undefined;
    // `wakeAt` is for a worker of 0.1.0 that gets the report. It knows no handover, and starts the next run by a timer.
    const handover = { handsOver: true, wakeAt: Date.now() } as const;
    if (decision === "hand over") return { ...handover, turns: this.#collector.saveTurns(open) };
    const { ensemble } = this.#options.ref;
    this.#engine.warn(
      `A step of "${ensemble}" is interrupted and will run again, because its journal has grown too long.`,
    );
    return handover;
  }

  #wakeAt(): number | undefined {
    return this.#cannotResume ? Date.now() + retryResumeMs : this.#engine.hosting.nextDeadline();
  }

  #track(work: () => Promise<void>): Promise<void> {
    this.#unfinished++;
    return work().finally(() => {
      this.#unfinished--;
      this.#noteChange();
    });
  }

  /** The delay doubles each time that the journal grows by its limit, since one long model call can keep a run from ending. */
  #sendEventsLater(): void {
    const delayMs = Math.min(eventsEveryMs * 2 ** Math.floor(this.#options.fullness()), heartbeatMs);
    setTimeout(() => this.#collector.isEmpty || this.#noteChange(), delayMs).unref();
  }

  #noteChange(): void {
    this.#changed = true;
    this.#wake?.();
  }
}
