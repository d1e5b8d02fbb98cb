import type { MemberEvent, TelemetryEvents } from "@troupe/core";
import { copyOf, type Engine, mergeDeltas, type OpenTurn } from "@troupe/core/engine-parts";
import type { FeedEvent } from "../protocol.ts";
import { feedEventOf } from "./feed-event.ts";
import type { Batch } from "./messages.ts";
import { ResumedTurns, type SavedTurn } from "./resumed-turns.ts";

export interface CollectorOptions {
  engine: Engine<never>;
  /** The tokens of the requests whose events are stored. */
  streamed: string[];
  turns: SavedTurn[];
  /** Whether a command is being performed. That command may be the `stream` of the request that an event belongs to. */
  isPerforming(): boolean;
  /** Called for the first event after each batch. */
  onFirst(): void;
}

/** Collects an engine's stream events and telemetry for the next batch. */
export class EventCollector {
  readonly #options: CollectorOptions;
  readonly #streamed: Set<string>;
  readonly #turns: ResumedTurns;
  #events: MemberEvent[] = [];
  #telemetry: FeedEvent[] = [];

  constructor(options: CollectorOptions) {
    const { tap, inspection } = options.engine;
    this.#options = options;
    this.#streamed = new Set(options.streamed);
    this.#turns = new ResumedTurns(options.turns, (): OpenTurn[] => inspection.openTurns());
    tap("turn.event", ({ event }) => this.#addEvent(event));
    tap("turn.started", (event) => this.#turns.started(event) || this.#add("turn.started", event));
    tap("turn.finished", (event) => this.#add("turn.finished", { ...event, turn: this.#turns.finished(event) }));
    // Every engine that loads an open request announces it again.
    tap(
      "request.accepted",
      (event) => inspection.isRecovered(event.ensemble, event.token) || this.#add("request.accepted", event),
    );
    for (const name of unchangedEvents) tap(name, (event) => this.#add(name, event));
  }

  get isEmpty(): boolean {
    return this.#events.length + this.#telemetry.length === 0;
  }

  isStreamed(token: string): boolean {
    return this.#streamed.has(token);
  }

  /** Stores a request's events from now on. `past` replaces those that have been collected for it. */
  stream(token: string, past?: MemberEvent[]): void {
    this.#streamed.add(token);
    if (past) this.#events = [...this.#events.filter((event) => event.token !== token), ...past];
  }

  /** `open` has the tokens of the open requests. */
  take(open: ReadonlySet<string>): Pick<Batch, "streamed" | "events" | "telemetry"> {
    const events = mergeDeltas(this.#events.filter(({ token }) => this.#streamed.has(token)));
    const telemetry = this.#telemetry;
    [this.#events, this.#telemetry] = [[], []];
    for (const token of this.#streamed) if (!open.has(token)) this.#streamed.delete(token);
    return { streamed: [...this.#streamed], events, telemetry };
  }

  saveTurns(open: ReadonlySet<string>): SavedTurn[] {
    return this.#turns.save(open, this.#streamed);
  }

  #addEvent(emitted: MemberEvent): void {
    const event = this.#turns.unsent(emitted);
    if (!event || !(this.#streamed.has(event.token) || this.#options.isPerforming())) return;
    if (this.isEmpty) this.#options.onFirst();
    // A tool may change its input before the batch is cut.
    this.#events.push(event.type === "text" ? event : copyOf(event));
  }

  #add<Name extends keyof TelemetryEvents>(name: Name, event: TelemetryEvents[Name]): void {
    if (this.isEmpty) this.#options.onFirst();
    this.#telemetry.push(feedEventOf(name, event));
  }
}

/** An ensemble's start and stop are left out, because every run starts and stops an engine. The directory publishes those. */
const unchangedEvents = [
  "ensemble.halted",
  "request.settled",
  "agent.phase",
  "agent.crashed",
  "approval.requested",
  "approval.decided",
  "warning",
] as const;
