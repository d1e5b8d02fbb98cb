import { isDeepStrictEqual } from "node:util";
import { type StreamEvent, TroupeError } from "@troupe/core";
import { flatMapStream } from "./flat-map-stream.ts";

export type JsonPath = readonly (string | number)[];

export type JsonEvent =
  | { type: "object_start" | "object_end" | "array_start" | "array_end"; path: JsonPath }
  /** `path` ends with the key. */
  | { type: "key"; path: JsonPath; key: string }
  /** More of a string, whose `value` event follows. */
  | { type: "string_delta"; path: JsonPath; text: string }
  /** A finished string, number, boolean or null. */
  | { type: "value"; path: JsonPath; value: unknown }
  /** Withdraws all the events so far: the value starts again. */
  | { type: "discard" };

/**
 * Streams a structured answer as parse events. The events since the last `discard` describe exactly `reply.parsed`.
 * They are built from `partial` events, which no longer have the provider's wrapper or nulls for absent fields.
 */
export function jsonEvents(stream: AsyncIterable<StreamEvent>): AsyncIterableIterator<JsonEvent> {
  let emitted: EmittedValue | undefined;
  let source: { turn: number; running: boolean } | undefined;

  function* restart(): Iterable<JsonEvent> {
    if (emitted) yield { type: "discard" };
    emitted = undefined;
  }

  function* emitChanges(value: unknown): Iterable<JsonEvent> {
    if (emitted && !emitted.leadsTo(value)) yield* restart();
    emitted ??= new EmittedValue([]);
    yield* emitted.advance(value);
  }

  return flatMapStream(stream, function* (event) {
    if (event.type === "reply") {
      const { parsed } = event.reply;
      if (parsed === undefined) {
        if (event.reply.stopReason === "max_tokens") throw new TroupeError("truncated", "The JSON was cut off.");
        throw new TroupeError("invalid_input", "The reply is not structured. Give the request or the agent an output.");
      }
      yield* emitChanges(parsed);
      yield* emitted?.finish() ?? [];
    } else if (event.type === "partial") {
      // Only one turn is followed at a time. Other turns' snapshots can be dropped, since each snapshot is complete.
      if (source?.running && source.turn !== event.turn) return;
      source = { turn: event.turn, running: true };
      yield* emitChanges(event.value);
    } else if (event.turn === source?.turn) {
      if (event.type === "discard" || event.type === "error") yield* restart();
      if (event.type === "result" || event.type === "error") source.running = false;
    }
  });
}

const kindOf = (value: unknown) => (Array.isArray(value) ? "array" : value === null ? "null" : typeof value);

/** Tracks how much of one JSON value has been emitted as events. */
class EmittedValue {
  readonly #path: JsonPath;
  #value: unknown;
  readonly #keys = new Set<string | number>();
  /** The last member, which may still grow. */
  #open: { key: string | number; emitted: EmittedValue } | undefined;

  constructor(path: JsonPath) {
    this.#path = path;
  }

  /** Whether `next` only adds to what has been emitted. */
  leadsTo(next: unknown): boolean {
    const value = this.#value;
    if (value === next) return true;
    if (typeof value === "string") return typeof next === "string" && next.startsWith(value);
    if (Object(value) !== value || kindOf(value) !== kindOf(next)) return false;
    return [...this.#keys].every((key) => {
      const [before, after] = [Object(value)[key], Object(next)[key]];
      return key === this.#open?.key ? this.#open.emitted.leadsTo(after) : isDeepStrictEqual(before, after);
    });
  }

  *advance(next: unknown): Iterable<JsonEvent> {
    const path = this.#path;
    const before = this.#value;
    this.#value = next;
    if (next === before) return;
    if (typeof next === "string") {
      const text = next.slice(typeof before === "string" ? before.length : 0);
      if (text) yield { type: "string_delta", path, text };
    } else if (typeof next !== "object" || next === null) yield { type: "value", path, value: next };
    else {
      if (before === undefined) yield { type: Array.isArray(next) ? "array_start" : "object_start", path };
      if (this.#open) yield* this.#open.emitted.advance(Object(next)[this.#open.key]);
      for (const key of Array.isArray(next) ? next.keys() : Object.keys(next)) {
        if (!this.#keys.has(key)) yield* this.#begin(key, Object(next)[key]);
      }
    }
  }

  *finish(): Iterable<JsonEvent> {
    const path = this.#path;
    const kind = kindOf(this.#value);
    if (this.#open) yield* this.#open.emitted.finish();
    if (kind === "string") yield { type: "value", path, value: this.#value };
    else if (kind === "array" || kind === "object") yield { type: `${kind}_end`, path };
  }

  *#begin(key: string | number, value: unknown): Iterable<JsonEvent> {
    if (this.#open) yield* this.#open.emitted.finish();
    const path = [...this.#path, key];
    if (typeof key === "string") yield { type: "key", path, key };
    this.#keys.add(key);
    this.#open = { key, emitted: new EmittedValue(path) };
    yield* this.#open.emitted.advance(value);
  }
}
