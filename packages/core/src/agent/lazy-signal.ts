import type { Turn } from "../contracts/backend.ts";

const source = Symbol("signal");

/** An own property, so that a backend which wraps another can spread the turn. */
const signalProperty = {
  enumerable: true,
  configurable: true,
  get(this: { [source](): AbortSignal }): AbortSignal {
    return this[source]();
  },
};

/**
 * Gives a turn a signal that is made on first use, since many turns need none and it is slow to make. All turns share the
 * getter: V8 puts each new one in the old heap, from where it keeps its whole request alive until a full collection.
 */
export function withLazySignal(signal: () => AbortSignal, turn: Omit<Turn, "signal">): Turn {
  Reflect.set(turn, source, signal);
  // The types cannot see a property that is defined.
  return Object.defineProperty(turn, "signal", signalProperty) as Turn;
}
