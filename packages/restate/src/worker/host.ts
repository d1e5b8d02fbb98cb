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
import { mergeDeltas } from "./merge-deltas.ts";
import { type Batch, ownKey, type Posted } from "./messages.ts";
import { keepingOwnAsks } from "./own-asks.ts";
import { assertRoom } from "./room.ts";
import { RunStore } from "./run-store.ts";
import type { Tables } from "./tables.ts";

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
  readonly #troupe: HostedTroupe<never>;
  readonly #streamed: Set<string>;
  readonly #store: RunStore;
  /** Loading, and then each command in turn. */
  #work: Promise<unknown>;
  #unfinished = 0;
  #failure: TroupeError | undefined;
  /** Why what is open must wait for another worker, such as a missing key. */
  #stranded: TroupeError | undefined;
  #answers: Answer[] = [];
  #events: MemberEvent[] = [];
  #changed = true;
  #wake: (() => void) | undefined;
  /** Whether the last batch said that the conversation is idle. */
  #wasIdle = false;
  #abandoned = false;

  constructor(plan: HostPlan) {
    const { company, place, tables, streamed } = plan;
    this.#plan = plan;
    this.#streamed = new Set(streamed);
    const store = new RunStore(tables, place.ephemeral === true, () => this.#noteChange());
    this.#store = store;
    this.#engine = createEngine<never>({
      ...company.engineOptions,
      lazy: true,
      peersFor: (tenant) => keepingOwnAsks(company.peersFor(tenant), this.#troupe, place),
      durable: { ...company.durableOptions, store },
    });
    const { troupe } = this.#engine;
    this.#troupe = place.tenant === undefined ? troupe : troupe.forTenant(place.tenant);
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
        : this.#troupe.status(ensemble, { conversation })
      ).catch(() => undefined);
      if (this.#unfinished === 0) return this.#cut(status);
    }
  }

  /** The last batch is in Restate's journal, so the turns that were waiting for that go on. */
  journaled(): void {
    this.#store.journaled();
    // A turn that goes on only to wait for a person commits nothing, and yet the run can end.
    if (!this.#wasIdle) setImmediate(() => this.#engine.hosting.isIdle() && this.#noteChange());
  }

  /** Aborts what is running, and keeps none of it. The conversation is not ending, so its behaviors are not told. */
  abandon(): Promise<void> {
    this.#abandoned = true;
    this.#store.loseLease();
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
    await this.#engine.load(definitions).catch((thrown) => {
      this.#failure = TroupeError.from(thrown, "store_error", `"${place.ensemble}" cannot start`);
      if (!this.#abandoned) this.#engine.warn(messageOf(thrown));
    });
    if (this.#abandoned) return;
    if (tables.open.length > 0 || tables.conversation?.busy)
      this.#stranded = this.#failure ?? this.#engine.hosting.whyUnavailable(place.ensemble);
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
        return this.#troupe[command.type](ensemble, command.token);
      case "notify":
        return this.#troupe.notify(ensemble, command.event, { conversation });
      case "decide":
        return this.#troupe.decide(command.id, command.decision);
      case "interrupt":
      case "resume":
      case "reset":
      case "status":
        return this.#troupe[command.type](ensemble, { conversation });
      case "stop":
        return this.#engine.troupe.stop(ensemble);
      default:
        throw new TroupeError("invalid_input", "This worker does not know that call. Upgrade it.");
    }
  }

  #cut(status: Batch["status"]): Batch {
    const [writes, answers] = [this.#store.takeWrites(), this.#answers];
    const events = mergeDeltas(this.#events.filter(({ token }) => this.#streamed.has(token)));
    const open = new Set(this.#plan.tables.open.map(({ token }) => token));
    for (const token of this.#streamed) if (!open.has(token)) this.#streamed.delete(token);
    [this.#answers, this.#events, this.#changed] = [[], [], false];
    this.#wasIdle = this.#engine.hosting.isIdle();
    const quiet = this.#wasIdle ? { wakeAt: this.#wakeAt() } : undefined;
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
    return this.#stranded ? Date.now() + offerAgainMs : this.#engine.hosting.nextDeadline();
  }

  #track(work: () => Promise<void>): Promise<void> {
    this.#unfinished++;
    return work().finally(() => {
      this.#unfinished--;
      this.#noteChange();
    });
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
