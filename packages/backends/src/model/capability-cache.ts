import { presets } from "../providers/presets.ts";
import { type Quirk, quirkTable, withQuirk } from "../providers/quirks.ts";
import type { Target } from "./target.ts";

/** Callers can name any number of models, so what is remembered of them has a limit. */
const mostRemembered = 1000;

/** What one troupe has found out about its servers, and which warnings it has given about them. */
export class CapabilityCache {
  readonly #learned = new Map<string, readonly Quirk[]>();
  readonly #known = new WeakMap<Target, ReadonlySet<Quirk>>();
  readonly #warned = new Set<string>();

  quirksOf(target: Target): ReadonlySet<Quirk> {
    const known = this.#known.get(target) ?? knownQuirksOf(target);
    this.#known.set(target, known);
    return (this.#learned.get(keyOf(target)) ?? []).reduce(withQuirk, known);
  }

  learn(target: Target, quirks: readonly Quirk[]): void {
    if (this.#learned.size >= mostRemembered) this.#learned.clear();
    const earlier = this.#learned.get(keyOf(target)) ?? [];
    // The newest go last, because a quirk replaces its opposite.
    this.#learned.set(keyOf(target), [...earlier.filter((quirk) => !quirks.includes(quirk)), ...quirks]);
  }

  isFirstWarning(warning: string): boolean {
    if (this.#warned.has(warning)) return false;
    if (this.#warned.size >= mostRemembered) this.#warned.clear();
    this.#warned.add(warning);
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

/** What a model accepts can depend on whether it reasons. */
const keyOf = ({ id, options }: Target) => `${id} ${options.reasoningEffort}`;
