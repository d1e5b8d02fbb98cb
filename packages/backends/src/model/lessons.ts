import type { Quirk } from "../providers/presets.ts";
import type { Target } from "./target.ts";

/** Callers can name any number of models, so what is remembered of them has a limit. */
const mostRemembered = 1000;

/** What one troupe has found out about its servers, and what it has said about that. */
export class Lessons {
  readonly #learned = new Map<string, ReadonlySet<Quirk>>();
  readonly #warned = new Set<string>();

  quirksOf(target: Target): Set<Quirk> {
    const { endpoint, options } = target;
    const quirks = new Set(this.#learned.get(keyOf(target)) ?? endpoint.preset?.quirks);
    if (endpoint.isOpenAI || /^(gpt-[5-9]|o\d)/.test(options.model)) quirks.add("maxCompletionTokens");
    if (target.backend === "anthropic") quirks.add("noVerbosity").add("noStrictTools");
    return quirks;
  }

  learn(target: Target, quirks: Iterable<Quirk>): void {
    if (this.#learned.size >= mostRemembered) this.#learned.clear();
    this.#learned.set(keyOf(target), new Set([...this.quirksOf(target), ...quirks]));
  }

  isNews(warning: string): boolean {
    if (this.#warned.has(warning)) return false;
    if (this.#warned.size >= mostRemembered) this.#warned.clear();
    this.#warned.add(warning);
    return true;
  }
}

/** What a model accepts can depend on whether it reasons. */
const keyOf = ({ id, options }: Target) => `${id} ${options.reasoningEffort}`;
