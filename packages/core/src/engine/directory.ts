import type { AgentDefinition } from "../definition.ts";
import { TroupeError } from "../error.ts";
import { compareNames, listNames, normalizeName } from "../name.ts";
import { dependenciesOf, topologyProblems } from "../topology.ts";
import type { Ensemble } from "./ensemble.ts";

/** The running ensembles by name, and how they nest. */
export class Directory {
  readonly #byName = new Map<string, Ensemble>();
  readonly #reach = new Map<Ensemble, Ensemble[]>();

  names(): string[] {
    return [...this.#byName.keys()].sort(compareNames);
  }

  all(): Ensemble[] {
    return [...this.#byName.values()];
  }

  get(name: string): Ensemble {
    const ensemble = this.#byName.get(name) ?? this.#byName.get(normalizeName(String(name)));
    if (ensemble) return ensemble;
    throw new TroupeError(
      "not_found",
      `There is no ensemble "${String(name)}". There are: ${listNames(this.#byName.keys())}.`,
    );
  }

  /** Adds all of them or none. */
  add(ensembles: readonly Ensemble[]): void {
    const definitions = new Map(this.all().map(({ name, definition }) => [name, definition]));
    for (const { name, definition } of ensembles) {
      if (definitions.has(name))
        throw new TroupeError("already_exists", `"${name}" is already running. Stop it first, or pick another name.`);
      definitions.set(name, definition);
    }
    const problems = topologyProblems(
      definitions,
      ensembles.map(({ name }) => name),
    );
    if (problems.length > 0) throw new TroupeError("invalid_config", problems.map(({ message }) => message).join("\n"));
    for (const ensemble of ensembles) this.#byName.set(ensemble.name, ensemble);
    this.#reach.clear();
  }

  remove(ensemble: Ensemble): void {
    if (this.#byName.get(ensemble.name) === ensemble) this.#byName.delete(ensemble.name);
    this.#reach.clear();
  }

  membersUnder(ensemble: Ensemble): AgentDefinition[] {
    return this.#reachOf(ensemble).flatMap(({ definition }) => definition.members);
  }

  /** An ensemble is only as available as those that it nests. */
  whyUnavailable(ensemble: Ensemble): TroupeError | undefined {
    return this.#reachOf(ensemble).find(({ unavailable }) => unavailable)?.unavailable;
  }

  releaseStalledSlots(): void {
    for (const ensemble of this.#byName.values()) ensemble.slots?.releaseStalled();
  }

  /** The ensemble and all that are below it. */
  #reachOf(ensemble: Ensemble): Ensemble[] {
    const known = this.#reach.get(ensemble);
    if (known) return known;
    const children = dependenciesOf(ensemble.definition).flatMap((name) => this.#byName.get(name) ?? []);
    const reach = [...new Set([ensemble, ...children.flatMap((child) => this.#reachOf(child))])];
    this.#reach.set(ensemble, reach);
    return reach;
  }
}
