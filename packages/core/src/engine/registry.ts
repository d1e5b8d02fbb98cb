import type { AgentDefinition, EnsembleDefinition } from "../contracts/definition.ts";
import { reachOf, topologyProblems } from "../contracts/topology.ts";
import { verdictsOf } from "../contracts/verdicts.ts";
import { TroupeError } from "../values/error.ts";
import { compareNames, listNames, normalizeName } from "../values/name.ts";
import type { Ensemble } from "./ensemble.ts";

/** The running ensembles by name, and how they nest. */
export class Registry {
  readonly #byName = new Map<string, Ensemble>();
  readonly #unavailable = new Map<Ensemble, TroupeError | undefined>();
  readonly #notFoundHint: string;

  constructor(notFoundHint?: string) {
    this.#notFoundHint = notFoundHint ? ` ${notFoundHint}` : "";
  }

  names(): string[] {
    return [...this.#byName.keys()].sort(compareNames);
  }

  all(): Ensemble[] {
    return [...this.#byName.values()];
  }

  has(name: string): boolean {
    return this.#byName.has(normalizeName(String(name)));
  }

  get(name: string): Ensemble {
    const ensemble = this.#byName.get(name) ?? this.#byName.get(normalizeName(String(name)));
    if (ensemble) return ensemble;
    const choices =
      this.#byName.size > 0
        ? `There are: ${listNames(this.#byName.keys())}.`
        : "There are: none. Declare one under the config's ensembles, or start one.";
    const isPromptOrToken = typeof name !== "string" || /\s|^[\da-f]{10}-\d+$/.test(name);
    const order = isPromptOrToken ? " The first argument is the ensemble's name." : "";
    const message = `There is no ensemble "${String(name)}". ${choices}${order}${this.#notFoundHint}`;
    throw new TroupeError("not_found", message);
  }

  assertFree(name: string): void {
    if (!this.#byName.has(name)) return;
    throw new TroupeError("already_exists", `"${name}" is already running. Stop it first, or pick another name.`);
  }

  /** Adds all the ensembles, or none if a name is taken or their nesting is wrong. */
  add(ensembles: readonly Ensemble[]): void {
    const definitions = new Map(this.all().map(({ name, definition }) => [name, definition]));
    for (const { name, definition } of ensembles) {
      this.assertFree(name);
      definitions.set(name, definition);
    }
    const added = ensembles.map(({ name }) => name);
    const problems = topologyProblems(definitions, added);
    if (problems.length > 0) throw new TroupeError("invalid_config", problems.map(({ message }) => message).join("\n"));
    for (const ensemble of ensembles) this.#byName.set(ensemble.name, ensemble);
    this.#unavailable.clear();
  }

  remove(ensemble: Ensemble): void {
    if (this.#byName.get(ensemble.name) === ensemble) this.#byName.delete(ensemble.name);
    this.#unavailable.clear();
  }

  /** The members of an ensemble and of all that it nests. `starting` are ensembles that are not in the registry yet. */
  membersUnder(definition: EnsembleDefinition, starting: readonly Ensemble[] = []): AgentDefinition[] {
    const find = (name: string) =>
      (starting.find((other) => other.name === name) ?? this.#byName.get(name))?.definition;
    return reachOf(definition, find).flatMap(({ members }) => members);
  }

  verdictsOf(definition: EnsembleDefinition): string[] | "any" {
    return verdictsOf(definition, (name) => this.#byName.get(name)?.definition);
  }

  /** Why the ensemble, or any that it nests, cannot run here. The answer is cached until the registry changes. */
  whyUnavailable(ensemble: Ensemble): TroupeError | undefined {
    if (!this.#unavailable.has(ensemble)) {
      const below = reachOf(ensemble.definition, (name) => this.#byName.get(name)?.definition).slice(1);
      const nested = below.map(({ name }) => this.#byName.get(name)?.unavailable).find(Boolean);
      this.#unavailable.set(ensemble, ensemble.unavailable ?? nested);
    }
    return this.#unavailable.get(ensemble);
  }

  releaseStalledSlots(): void {
    for (const ensemble of this.#byName.values()) ensemble.slots?.releaseStalled();
  }
}
