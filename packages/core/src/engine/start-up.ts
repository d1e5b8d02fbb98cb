import { noContext } from "../platform/async-context.ts";
import type { Ensemble } from "./ensemble.ts";
import type { Release } from "./recovery.ts";

/**
 * Runs the `init` of ensembles that start together, and holds their stored requests back until it has succeeded. An
 * `init` that throws would otherwise fail the whole backlog, when it should fail the start.
 */
export class StartUp {
  readonly #starting: readonly Ensemble[];
  readonly #isLazy: boolean;
  readonly #held: { awaited: Ensemble[]; goOn(): void }[] = [];

  constructor(starting: readonly Ensemble[], isLazy: boolean) {
    this.#starting = starting;
    this.#isLazy = isLazy;
  }

  /** Nothing if the ensemble's requests have no `init` to wait for, in it or in an ensemble that it nests. */
  releaseOf({ definition, services }: Ensemble, hasDueWork: boolean): Release | undefined {
    // A store without a catalog holds one conversation, and `init` would need the default one.
    if (this.#isLazy && (!hasDueWork || !services.unitOfWork?.store.catalog)) return undefined;
    const withInit = services.registry
      .reachOf(definition)
      .filter(({ members }) => members.some(({ behavior }) => behavior?.init));
    const awaited = this.#starting.filter((ensemble) => withInit.includes(ensemble.definition));
    return awaited.length > 0 ? (goOn) => this.#held.push({ awaited, goOn }) : undefined;
  }

  /** A lazy start runs only the `init` that stored requests wait for. */
  async run(): Promise<void> {
    const eager = this.#isLazy ? new Set(this.#held.flatMap(({ awaited }) => awaited)) : this.#starting;
    const initialized = new Map([...eager].map((ensemble) => [ensemble, ensemble.initialize()]));
    // Each ensemble goes on as soon as it can, because another's `init` may be asking it.
    const resumed = this.#held.map(async ({ awaited, goOn }) => {
      await Promise.all(awaited.map((ensemble) => initialized.get(ensemble)));
      noContext.runInAsyncScope(goOn);
    });
    await Promise.all([...initialized.values(), ...resumed]);
  }
}
