import { EventEmitter } from "eventemitter3";
import { Activity } from "../agent/activity.ts";
import { type TelemetryEvents, telemetryNames } from "../contracts/telemetry.ts";
import { noContext } from "../platform/async-context.ts";
import { copyOf } from "../values/copy.ts";
import { messageOf, TroupeError } from "../values/error.ts";

type Name = keyof TelemetryEvents;

export class Telemetry {
  readonly #emitter = new EventEmitter();
  readonly #undelivered: TelemetryEvents["warning"][] = [];
  #taps: EventEmitter | undefined;

  /**
   * Adds a listener. A tenant's listener gets only the events of that tenant's conversations, and ensembles' starts and
   * stops.
   */
  on<Event extends Name>(
    name: Event,
    listener: (event: TelemetryEvents[Event]) => unknown,
    tenant?: string,
  ): () => void {
    if (!telemetryNames.includes(name) || typeof listener !== "function") {
      const message = `on() takes a function and one of these events: ${telemetryNames.join(", ")}.`;
      throw new TroupeError("invalid_input", message);
    }
    const isPublic = name === "ensemble.started" || name === "ensemble.stopped";
    const guarded = async (event: TelemetryEvents[Event]) => {
      if (tenant !== undefined && !isPublic && !("tenant" in event && event.tenant === tenant)) return;
      try {
        await listener(copyOf(event));
      } catch (thrown) {
        if (name !== "warning") this.emit("warning", { message: `A listener for ${name} threw: ${messageOf(thrown)}` });
      }
    };
    this.#emitter.on(name, guarded);
    if (name === "warning" && tenant === undefined)
      for (const warning of this.#undelivered.splice(0)) this.emit("warning", warning);
    return () => void this.#emitter.off(name, guarded);
  }

  /**
   * Adds a listener that is called at once, with the engine's own data, so that a host can store an event with the commit
   * that caused it. The listener runs in the middle of a step, so it must not throw, change the event or call the troupe.
   */
  tap<Event extends Name>(name: Event, listener: (event: TelemetryEvents[Event]) => unknown): void {
    this.#taps ??= new EventEmitter();
    this.#taps.on(name, listener);
  }

  /** Emits a warning, or keeps it for the first listener, since warnings at start-up come before anyone can listen. */
  warn(ensemble: string | undefined, message: string): void {
    if (this.hears("warning")) this.emit("warning", { ensemble, message });
    else if (this.#undelivered.length < 100) this.#undelivered.push({ ensemble, message });
  }

  /** Whether the event has a listener. A hot path checks this to avoid building an event that nobody receives. */
  hears(name: Name): boolean {
    return this.#emitter.listenerCount(name) > 0 || !!this.#taps?.listenerCount(name);
  }

  /** The listeners run in `context`, which is that of the request that the event is about, if there is one. */
  emit<Event extends Name>(name: Event, event: TelemetryEvents[Event], context = noContext): void {
    this.#taps?.emit(name, event);
    // Deferred by a microtask, so that a listener that calls the troupe never finds the engine in the middle of a step.
    if (this.#emitter.listenerCount(name) > 0)
      queueMicrotask(() => context.runInAsyncScope(Activity.outside, undefined, () => this.#emitter.emit(name, event)));
  }
}
