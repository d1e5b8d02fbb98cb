import type { TelemetryEvents } from "@troupe/core";
import { messageOf, TroupeError } from "@troupe/core/error";
import { onAbort } from "@troupe/core/giving-up";
import { telemetryNames } from "@troupe/core/telemetry-names";
import { reviveError } from "./encode.ts";
import type { ConnectOptions, Transport } from "./transport.ts";

type EventName = keyof TelemetryEvents;

/** One connection to /v1/events, which carries a fixed set of event names. */
interface Feed {
  names: Set<EventName>;
  controller: AbortController;
  /** Resolves once the first attempt to connect has succeeded, failed or timed out. */
  tried: Promise<void>;
}

type Subscription = { name: EventName; listener(event: unknown): unknown };

const firstRetryMs = 250;
const longestRetryMs = 10_000;

/**
 * Implements `on` for the client. Events subscribed to in the same tick share a connection, since browsers allow only
 * six per host. Later events get a new connection, because reconnecting would lose or repeat events in transit.
 */
export class Subscriptions {
  readonly #transport: Transport;
  readonly #onConnection: ConnectOptions["onConnection"];
  readonly #subscriptions = new Set<Subscription>();
  readonly #feeds = new Set<Feed>();
  #gathering: Feed | undefined;

  constructor(transport: Transport, onConnection: ConnectOptions["onConnection"]) {
    this.#transport = transport;
    this.#onConnection = onConnection;
  }

  add<Name extends EventName>(name: Name, listener: (event: TelemetryEvents[Name]) => unknown): () => void {
    if (!telemetryNames.includes(name) || typeof listener !== "function") {
      const message = `on() takes a function and one of these events: ${telemetryNames.join(", ")}.`;
      throw new TroupeError("invalid_input", message);
    }
    const subscription: Subscription = { name, listener };
    this.#subscriptions.add(subscription);
    if (![...this.#feeds].some(({ names }) => names.has(name))) {
      this.#gathering ??= this.#startFeed();
      this.#gathering.names.add(name);
    }
    return () => {
      this.#subscriptions.delete(subscription);
      this.#closeUnusedFeeds();
    };
  }

  /** Waits until every feed has tried to connect, so that listeners receive the events of a call made after `on`. */
  async ready(signal: AbortSignal): Promise<void> {
    if (this.#feeds.size === 0) return;
    await new Promise((resolve) => {
      signal.addEventListener("abort", resolve);
      Promise.all([...this.#feeds].map(({ tried }) => tried)).then(resolve);
    });
  }

  /** Emits a warning that the client itself raised. Returns whether any listener is subscribed to warnings. */
  warn(warning: TelemetryEvents["warning"]): boolean {
    // Emit in a microtask, as the engine does, so that a listener never runs in the middle of a call.
    queueMicrotask(() => this.#emit("warning", warning));
    return [...this.#subscriptions].some(({ name }) => name === "warning");
  }

  close(): void {
    this.#subscriptions.clear();
    this.#closeUnusedFeeds();
  }

  #closeUnusedFeeds(): void {
    for (const feed of this.#feeds) {
      if ([...this.#subscriptions].some(({ name }) => feed.names.has(name))) continue;
      feed.controller.abort();
      this.#feeds.delete(feed);
      if (feed === this.#gathering) this.#gathering = undefined;
    }
  }

  #startFeed(): Feed {
    const feed: Feed = {
      names: new Set(),
      controller: new AbortController(),
      tried: new Promise((markTried) => {
        queueMicrotask(() => {
          if (feed === this.#gathering) this.#gathering = undefined;
          this.#keepOpen(feed, markTried).finally(markTried);
          // Stop waiting after a while, so that a proxy that buffers the event stream cannot block all other calls.
          pause(longestRetryMs, feed.controller.signal).then(markTried);
        });
      }),
    };
    this.#feeds.add(feed);
    return feed;
  }

  async #keepOpen({ names, controller: { signal } }: Feed, markTried: () => void): Promise<void> {
    const exchange = { method: "GET", path: "/v1/events", query: { names: [...names].join() } } as const;
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        const response = await this.#transport.open(exchange, signal);
        failures = 0;
        markTried();
        this.#callSafely(() => this.#onConnection?.("open"));
        for await (const { name, data } of this.#transport.events<{ event?: unknown }>(response, signal)) {
          this.#emit(name, name === "turn.event" ? { ...data, event: reviveError(data.event) } : reviveError(data));
        }
        throw this.#transport.cutOff();
      } catch (thrown) {
        markTried();
        if (signal.aborted) return;
        const error = TroupeError.from(thrown, "connection", "The events could not be read");
        this.#callSafely(() => this.#onConnection?.("lost", error));
        if (failures === 0)
          this.#emit("warning", { message: `Events are missed until it reconnects. ${error.message}` });
      }
      await pause(Math.min(firstRetryMs * 2 ** failures, longestRetryMs), signal);
    }
  }

  #emit(eventName: string | undefined, event: unknown): void {
    for (const { name, listener } of [...this.#subscriptions]) {
      if (name === eventName) this.#callSafely(() => listener(event), name !== "warning");
    }
  }

  async #callSafely(callback: () => unknown, warns = true): Promise<void> {
    try {
      await callback();
    } catch (thrown) {
      if (warns) this.#emit("warning", { message: `A listener threw: ${messageOf(thrown)}` });
    }
  }
}

function pause(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) return resolve();
    const timer = setTimeout(() => resolve(stopWatching()), ms);
    const stopWatching = onAbort(signal, () => resolve(clearTimeout(timer)));
  });
}
