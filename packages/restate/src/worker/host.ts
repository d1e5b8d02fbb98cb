import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import {
  createEngine,
  type EnsembleDefinition,
  type HostedTroupe,
  type MemberEvent,
  messageOf,
  systemClock,
  TroupeError,
} from "@troupe/core";
import type { Engine } from "@troupe/core/engine-parts";
import type { Place } from "../keys.ts";
import type { Accepted, Answer } from "../protocol.ts";
import type { Company } from "./company.ts";
import { DeadlineClock } from "./deadline-clock.ts";
import { mergeDeltas } from "./merge-deltas.ts";
import { type Batch, ownKey, type Posted } from "./messages.ts";
import { keepingOwnAsks } from "./own-asks.ts";
import { assertRoom } from "./room.ts";
import { storeOver, type Tables, type Write } from "./run-store.ts";

/** A batch is cut at least this often, so that Restate does not take a long turn for a stalled one. */
export const heartbeatMs = 20_000;
/** Deltas alone are journaled no more often than this. */
const streamEveryMs = 250;
/** How soon open work that this worker cannot take up is offered to the workers again. */
const offerAgainMs = 5000;

export interface HostPlan {
  company: Company;
  place: Place;
  /** The specs of ensembles that were started at run time. */
  specs: Record<string, string>;
  /** Its own copy: it runs ahead of the journal. */
  tables: Tables;
  streamed: string[];
}

/**
 * The in-process engine, running one conversation for one attempt of one invocation. Its commits become batches for
 * Restate's journal. After a crash a new host starts from the journaled ones, as a new process does from SQLite.
 */
export class Host {
  readonly #plan: HostPlan;
  readonly #engine: Engine<never>;
  readonly #desk: HostedTroupe<never>;
  readonly #streamed: Set<string>;
  readonly #clock = new DeadlineClock();
  /** Loading, and then each command in turn. */
  #work: Promise<unknown>;
  #unfinished = 0;
  #failure: TroupeError | undefined;
  /** Why what is open must wait for another worker, such as a missing key. */
  #stranded: TroupeError | undefined;
  #answers: Answer[] = [];
  #writes: Write[] = [];
  #events: MemberEvent[] = [];
  #changed = true;
  #wake: (() => void) | undefined;
  #awaitingNext: (() => void)[] = [];
  #awaitingSent: (() => void)[] | undefined;
  #abandoned = false;

  constructor(plan: HostPlan) {
    const { company, place, tables, streamed } = plan;
    this.#plan = plan;
    this.#streamed = new Set(streamed);
    const store = storeOver(tables, {
      onCommit: (writes) => this.#committed(writes),
      replicated: () => this.#replicated(),
    });
    this.#engine = createEngine<never>({
      ...company.engineOptions,
      clock: this.#clock,
      lazy: true,
      peersFor: (tenant) => keepingOwnAsks(company.peersFor(tenant), this.#desk, place),
      durable: { ...company.durableOptions, store },
    });
    const { troupe } = this.#engine;
    this.#desk = place.tenant === undefined ? troupe : troupe.forTenant(place.tenant);
    company.relayTelemetry(troupe, () => !this.#abandoned);
    troupe.on("turn.event", ({ event }) => this.#heard(event));
    this.#work = this.#track(() => this.#load());
  }

  feed(posted: Posted): void {
    const before = this.#work;
    this.#work = this.#track(async () => {
      await before;
      const failed = (thrown: unknown) => ({
        error: TroupeError.from(thrown, "store_error", "The worker failed").toJSON(),
      });
      const answer = await this.#perform(posted).then((value) => ({ value }), failed);
      this.#answers.push(answer);
    });
  }

  /** Never cuts through a command: one that is not answered in a batch has left no trace in it, and can be fed again. */
  async nextBatch(): Promise<Batch> {
    if (!this.#changed) await this.#change();
    // Instant turns finish meanwhile, and share the batch with their acceptance.
    for (let turns = 0; turns < 3; turns++) await nextEventLoopTurn();
    for (;;) {
      while (this.#unfinished > 0) await this.#work;
      const { ensemble, conversation, ephemeral } = this.#plan.place;
      const status = await (ephemeral
        ? this.#engine.troupe.status(ensemble)
        : this.#desk.status(ensemble, { conversation })
      ).catch(() => undefined);
      if (this.#unfinished === 0) return this.#cut(status);
    }
  }

  /** The last batch is in Restate's journal, so the turns that were waiting for that go on. */
  journaled(): void {
    for (const goOn of this.#awaitingSent ?? []) goOn();
    // A turn that goes on only to wait for a person commits nothing, and yet the run can end.
    if (this.#awaitingSent?.length) setImmediate(() => this.#engine.hosting.isQuiet() && this.#noteChange());
    this.#awaitingSent = undefined;
  }

  /** Aborts what is running, and keeps none of it. The conversation is not ending, so its behaviors are not told. */
  abandon(): Promise<void> {
    this.#abandoned = true;
    this.#wake?.();
    return this.#engine.troupe.close();
  }

  async #load(): Promise<void> {
    const { company, place, specs, tables } = this.#plan;
    let definitions: EnsembleDefinition[] = [];
    try {
      definitions = await company.definitionsFor(place.ensemble, specs);
    } catch (thrown) {
      this.#failure = TroupeError.from(thrown, "invalid_config", `"${place.ensemble}" cannot start`);
    }
    await this.#engine.load(definitions.map((definition) => this.#hosted(definition))).catch((thrown) => {
      this.#failure = TroupeError.from(thrown, "store_error", `"${place.ensemble}" cannot start`);
      if (!this.#abandoned) this.#engine.warn(messageOf(thrown));
    });
    if (this.#abandoned) return;
    if (tables.open.length > 0 || tables.conversation?.busy)
      this.#stranded = this.#failure ?? this.#engine.hosting.whyUnavailable(place.ensemble);
  }

  #hosted(definition: EnsembleDefinition): EnsembleDefinition {
    const members = definition.members.map(({ behavior, ...member }) => ({
      ...member,
      behavior: behavior?.onStop
        ? { ...behavior, onStop: (context) => (this.#abandoned ? undefined : behavior.onStop?.(context)) }
        : behavior,
    })) satisfies EnsembleDefinition["members"];
    return { ...definition, members };
  }

  async #perform({ command, earlier }: Posted): Promise<unknown> {
    if (this.#failure) throw this.#failure;
    // The engine would say that there is no such request.
    if (this.#stranded && (command.type === "cancel" || command.type === "decide")) throw this.#stranded;
    const { place, tables } = this.#plan;
    const { ensemble, conversation, tenant } = place;
    switch (command.type) {
      case "ask":
      case "stream":
      case "tell": {
        if (earlier) tables.requests.set(earlier.number, earlier);
        else assertRoom(tables, command);
        const { idempotencyKey = command.type === "tell" ? undefined : ownKey(), ...rest } = command.options;
        const options = { ...rest, idempotencyKey, ...placeAsWritten(place, command.conversationOption) };
        const accepted: Accepted = await this.#engine.hosting.accept(
          tenant,
          command.type === "tell" ? "tell" : "ask",
          ensemble,
          command.prompt,
          options,
        );
        if (command.type === "stream") this.#streamed.add(accepted.token);
        return accepted;
      }
      case "cancel":
      case "request":
        return this.#desk[command.type](ensemble, command.token);
      case "notify":
        return this.#desk.notify(ensemble, command.event, { conversation });
      case "decide":
        return this.#desk.decide(command.id, command.decision);
      case "interrupt":
      case "resume":
      case "reset":
      case "status":
        return this.#desk[command.type](ensemble, { conversation });
      case "stop":
        return this.#engine.troupe.stop(ensemble);
      default:
        throw new TroupeError("invalid_input", "This worker does not know that call. Upgrade it.");
    }
  }

  #cut(status: Batch["status"]): Batch {
    this.#engine.hosting.commitNow();
    const [writes, answers] = [this.#writes, this.#answers];
    const events = mergeDeltas(this.#events.filter(({ token }) => this.#streamed.has(token)));
    const open = new Set(this.#plan.tables.open.map(({ token }) => token));
    for (const token of this.#streamed) if (!open.has(token)) this.#streamed.delete(token);
    [this.#writes, this.#answers, this.#events, this.#changed] = [[], [], [], false];
    [this.#awaitingSent, this.#awaitingNext] = [this.#awaitingNext, []];
    const quiet = this.#engine.hosting.isQuiet() ? { wakeAt: this.#wakeAt() } : undefined;
    this.#engine.hosting.shutdowns()?.then(() => this.#noteChange());
    return {
      at: Date.now(),
      writes,
      answers,
      streamed: [...this.#streamed],
      events,
      approvals: this.#engine.hosting.approvals(),
      status,
      quiet,
    };
  }

  #wakeAt(): number | undefined {
    return this.#stranded ? this.#clock.now() + offerAgainMs : this.#clock.nextDeadline();
  }

  #track(work: () => Promise<void>): Promise<void> {
    this.#unfinished++;
    return work().finally(() => {
      this.#unfinished--;
      this.#noteChange();
    });
  }

  #committed(writes: Write[]): void {
    if (this.#abandoned) return;
    for (const write of writes) this.#writes.push(write);
    this.#noteChange();
  }

  #replicated(): Promise<void> | undefined {
    const waiting = this.#writes.length > 0 ? this.#awaitingNext : this.#awaitingSent;
    return waiting && new Promise((goOn) => waiting.push(goOn));
  }

  #heard(event: MemberEvent): void {
    // A command that is under way may turn out to be this request's stream.
    if (!this.#streamed.has(event.token) && this.#unfinished === 0) return;
    if (this.#events.push(event) === 1)
      setTimeout(() => this.#events.length > 0 && this.#noteChange(), streamEveryMs).unref();
  }

  #noteChange(): void {
    this.#changed = true;
    this.#wake?.();
  }

  async #change(): Promise<void> {
    let callOff = () => {};
    await new Promise<void>((wake) => {
      this.#wake = wake;
      callOff = systemClock.after(heartbeatMs, wake);
    });
    callOff();
  }
}

/** The options that name a conversation, as the caller wrote them, so that the engine can tell a request that named none. */
function placeAsWritten({ conversation, ephemeral }: Place, written: "named" | "undefined" | undefined) {
  if (ephemeral) return { ephemeral };
  if (written === "named" || conversation !== "default") return { ephemeral, conversation };
  return written === "undefined" ? { ephemeral, conversation: undefined } : { ephemeral };
}
