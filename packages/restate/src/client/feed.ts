import { messageOf, sleep, systemClock, type TelemetryEvents, TroupeError } from "@troupe/core";
import { atMost, Telemetry } from "@troupe/core/engine-parts";
import { feedShards } from "../keys.ts";
import {
  type FeedBounds,
  type FeedEntry,
  type FeedEvent,
  feedKeys,
  type ListingPage,
  serviceNames,
} from "../protocol.ts";
import type { Ingress } from "./ingress.ts";

/** A shard is polled quickly while it has had events lately, and slowly otherwise. */
const pollMs = { min: 200, max: 1000 };
/** Calls wait this long at most for a new subscription, so that their own timeouts hold while no worker answers. */
const longestStartMs = 2000;

/** Implements `on` for a connection. It polls the cluster's telemetry feed while it has a listener. */
export class Feed {
  readonly #ingress: Ingress;
  readonly #telemetry = new Telemetry();
  readonly #subscriptions = new Set<() => void>();
  #reading: AbortController | undefined;
  #started: Promise<unknown> | undefined;
  #isFailing = false;
  #isClosed = false;

  constructor(ingress: Ingress) {
    this.#ingress = ingress;
  }

  /** Resolves when the feed is being read, so that listeners get the events of a call that is made after `on`. */
  get started(): Promise<unknown> | undefined {
    return this.#started;
  }

  on<Name extends keyof TelemetryEvents>(
    name: Name,
    listener: (event: TelemetryEvents[Name]) => unknown,
    tenant: string | undefined,
  ): () => void {
    const unsubscribe = this.#telemetry.on(name, listener, tenant);
    this.#subscriptions.add(unsubscribe);
    if (!this.#reading && !this.#isClosed) this.#start();
    return () => {
      unsubscribe();
      this.#subscriptions.delete(unsubscribe);
      if (this.#subscriptions.size === 0) this.#stop();
    };
  }

  close(): void {
    this.#isClosed = true;
    this.#stop();
  }

  #start(): void {
    this.#reading = new AbortController();
    const { signal } = this.#reading;
    // Each shard gets a signal of its own, because Node warns of a signal with many listeners.
    const begun = feedShards.map(
      (shard) => new Promise<void>((onBegun) => void this.#follow(shard, AbortSignal.any([signal]), onBegun)),
    );
    this.#started = atMost(systemClock, longestStartMs, Promise.all(begun));
  }

  #stop(): void {
    this.#reading?.abort();
    this.#reading = undefined;
  }

  async #follow(shard: string, signal: AbortSignal, onBegun: () => void): Promise<void> {
    let cursor: number | undefined;
    for (let delayMs = pollMs.min; !signal.aborted; ) {
      try {
        const before = cursor;
        cursor = await this.#read(shard, cursor, signal);
        delayMs = cursor === before ? Math.min(1.25 * delayMs, pollMs.max) : pollMs.min;
        this.#isFailing = false;
      } catch (thrown) {
        if (!signal.aborted && !this.#isFailing) this.#warn(`Events are late, and may be missed. ${messageOf(thrown)}`);
        this.#isFailing = true;
        delayMs = pollMs.max;
      }
      onBegun();
      await sleep(systemClock, delayMs, signal).catch(() => {});
    }
  }

  /** Emits a shard's entries after `cursor`, and returns the new cursor. Without a cursor, it only finds the shard's end. */
  async #read(shard: string, cursor: number | undefined, signal: AbortSignal): Promise<number> {
    const after = feedKeys.entry(cursor ?? Number.MAX_SAFE_INTEGER);
    const path = `${serviceNames.listing}/${shard}/page`;
    const { entries, next } = await this.#ingress.read<ListingPage<FeedEntry | FeedBounds>>(path, after, signal);
    const end = entries.find((entry) => "last" in entry)?.last ?? 0;
    // The end is before the cursor if Restate has been restored from a backup.
    if (cursor === undefined || (next === undefined && end < cursor)) return end;
    let last = cursor;
    for (const entry of entries) {
      if (!("events" in entry)) continue;
      if (entry.number > last + 1) this.#warnOfGap();
      for (const event of entry.events) this.#emit(event);
      last = entry.number;
    }
    if (next !== undefined) return this.#read(shard, last, signal);
    if (last > cursor || end === cursor || entries.some((entry) => "first" in entry && entry.first <= end)) return last;
    // Every entry since the cursor has expired.
    this.#warnOfGap();
    return end;
  }

  #emit({ name, json }: FeedEvent): void {
    if (!this.#telemetry.hears(name)) return;
    const event = JSON.parse(json);
    if (typeof event.error === "object") event.error = TroupeError.fromJSON(event.error);
    this.#telemetry.emit(name, event);
  }

  #warnOfGap(): void {
    this.#warn("Some of the cluster's events were dropped before this connection read them.");
  }

  #warn(message: string): void {
    this.#telemetry.emit("warning", { message });
  }
}
