import { presets } from "../providers/presets.ts";
import { type Quirk, quirkTable, withQuirk } from "../providers/quirks.ts";
import type { Target } from "./target.ts";

/** A map that empties itself when it is full, because callers can name any number of models. */
class BoundedMap<Value> extends Map<string, Value> {
  override set(key: string, value: Value): this {
    if (this.size >= 1000) this.clear();
    return super.set(key, value);
  }
}

/** Remembers, for one troupe, the quirks found in each server and model, and the warnings already given. */
export class CapabilityCache {
  /** By target id: how many more answers are expected to begin inside a thinking block. */
  readonly prefilledAnswers = new BoundedMap<number>();
  readonly #learned = new BoundedMap<readonly Quirk[]>();
  readonly #known = new WeakMap<Target, ReadonlySet<Quirk>>();
  readonly #warned = new BoundedMap<true>();

  quirksOf(target: Target): ReadonlySet<Quirk> {
    const known = this.#known.get(target) ?? knownQuirksOf(target);
    this.#known.set(target, known);
    return (this.#learned.get(keyOf(target)) ?? []).reduce(withQuirk, known);
  }

  learn(target: Target, quirks: readonly Quirk[]): void {
    const earlier = this.#learned.get(keyOf(target)) ?? [];
    // The newest go last, because a quirk replaces its opposite.
    this.#learned.set(keyOf(target), [...earlier.filter((quirk) => !quirks.includes(quirk)), ...quirks]);
  }

  isFirstWarning(warning: string): boolean {
    if (this.#warned.has(warning)) return false;
    this.#warned.set(warning, true);
    return true;
  }
}

function knownQuirksOf({ backend, endpoint, options }: Target): ReadonlySet<Quirk> {
  const rows = [...quirkTable].filter(
    ([, { known = {} }]) =>
      known.presets?.some((name) => presets.get(name) === endpoint.preset) ||
      known.models?.test(options.model) ||
      known.backend === backend ||
      (known.atOpenAI && endpoint.isOpenAI),
  );
  return new Set(rows.map(([quirk]) => quirk));
}

/** The key includes `reasoningEffort`, because what a model accepts can depend on whether it reasons. */
const keyOf = ({ id, options }: Target) => `${id} ${options.reasoningEffort}`;
