import { EventEmitter } from "eventemitter3";
import { Activity } from "../agent/activity.ts";
import { type TelemetryEvents, telemetryNames } from "../contracts/telemetry.ts";
import { noContext } from "../platform/async-context.ts";
import { copyOf } from "../values/copy.ts";
import { messageOf, TroupeError } from "../values/error.ts";

type Name = keyof TelemetryEvents;

export class Telemetry {
  readonly #emitter = new EventEmitter();
  readonly #unheard: TelemetryEvents["warning"][] = [];

  /** A tenant hears what happens in its own conversations, and which ensembles start and stop. */
  on<Event extends Name>(
    name: Event,
    listener: (event: TelemetryEvents[Event]) => unknown,
    tenant?: string,
  ): () => void {
    if (!telemetryNames.includes(name) || typeof listener !== "function") {
      throw new TroupeError(
        "invalid_input",
        `on() takes a function and one of these events: ${telemetryNames.join(", ")}.`,
      );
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
      for (const warning of this.#unheard.splice(0)) this.emit("warning", warning);
    return () => void this.#emitter.off(name, guarded);
  }

  /** For what is found at the start, before anyone could listen: it waits for the first listener. */
  warn(ensemble: string | undefined, message: string): void {
    if (this.hears("warning")) this.emit("warning", { ensemble, message });
    else if (this.#unheard.length < 100) this.#unheard.push({ ensemble, message });
  }

  /** Lets a hot path skip building an event that nobody would hear. */
  hears(name: Name): boolean {
    return this.#emitter.listenerCount(name) > 0;
  }

  /** The listeners run in `context`, which is that of the request that the event is about, if there is one. */
  emit<Event extends Name>(name: Event, event: TelemetryEvents[Event], context = noContext): void {
    // A microtask later, so that a listener that calls back in never finds the engine in mid-step.
    if (this.hears(name))
      queueMicrotask(() => context.runInAsyncScope(Activity.outside, undefined, () => this.#emitter.emit(name, event)));
  }
}
