import type { Turn } from "../contracts/backend.ts";

const source = Symbol("signal");

/** `signal` is an own, enumerable property, so that a backend that wraps another can copy it with `{ ...turn }`. */
const signalProperty = {
  enumerable: true,
  configurable: true,
  get(this: { [source](): AbortSignal }): AbortSignal {
    return this[source]();
  },
};

/**
 * Gives a turn a `signal` that is created on first use, since an `AbortSignal` is slow to create and many turns need
 * none. All turns share one getter: V8 allocates each new getter in the old heap, where it would keep its whole request
 * alive until a full garbage collection.
 */
export function withLazySignal(signal: () => AbortSignal, turn: Omit<Turn, "signal">): Turn {
  Reflect.set(turn, source, signal);
  // The cast is needed because TypeScript does not track what `defineProperty` adds.
  return Object.defineProperty(turn, "signal", signalProperty) as Turn;
}
