import { takesClientTools } from "../contracts/client-tools.ts";
import type { AgentDefinition, EnsembleDefinition } from "../contracts/definition.ts";
import { reachOf, topologyProblems, withInner } from "../contracts/topology.ts";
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

  /** The names that callers can address, which leaves out the ensembles that are written in place. */
  names(): string[] {
    return this.#addressable()
      .map(({ name }) => name)
      .sort(compareNames);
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
    throw this.notFound(name);
  }

  /** Like `get`, for a name that a caller gave. */
  addressed(name: string): Ensemble {
    const ensemble = this.get(name);
    if (ensemble.definition.owner === undefined) return ensemble;
    throw this.notFound(name);
  }

  /** Returns `ensemble`, followed by the ensembles that are written in place in it. */
  withInner(ensemble: Ensemble): Ensemble[] {
    return [
      ensemble,
      ...withInner(ensemble.definition)
        .slice(1)
        .flatMap(({ name }) => this.#byName.get(name) ?? []),
    ];
  }

  #addressable(): Ensemble[] {
    return this.all().filter(({ definition }) => definition.owner === undefined);
  }

  notFound(name: string): TroupeError {
    const choices =
      this.#byName.size > 0
        ? `There are: ${listNames(this.names())}.`
        : "There are: none. Declare one under the config's ensembles, or start one.";
    const isPromptOrToken = typeof name !== "string" || /\s|^[\da-f]{10}-\d+$/.test(name);
    const order = isPromptOrToken ? " The first argument is the ensemble's name." : "";
    const message = `There is no ensemble "${String(name)}". ${choices}${order}${this.#notFoundHint}`;
    return new TroupeError("not_found", message);
  }

  assertFree(name: string): void {
    if (!this.#byName.has(name)) return;
    throw new TroupeError("already_exists", `"${name}" is already running. Stop it first, or pick another name.`);
  }

  /** Adds all the ensembles, or none if a name is taken or their nesting is wrong. */
  add(ensembles: readonly Ensemble[]): void {
    const definitions = new Map(this.#addressable().map(({ name, definition }) => [name, definition]));
    const added: string[] = [];
    for (const { name, definition } of ensembles) {
      this.assertFree(name);
      if (definition.owner !== undefined) continue;
      definitions.set(name, definition);
      added.push(name);
    }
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

  /** Returns `definition`, followed by every running ensemble that it nests or delegates to. */
  reachOf(definition: EnsembleDefinition): EnsembleDefinition[] {
    return reachOf(definition, (name) => this.#byName.get(name)?.definition);
  }

  takesClientTools(definition: EnsembleDefinition): boolean {
    return takesClientTools(definition, (name) => this.#byName.get(name)?.definition);
  }

  verdictsOf(definition: EnsembleDefinition): string[] | "any" {
    return verdictsOf(definition, (name) => this.#byName.get(name)?.definition);
  }

  /** Why the ensemble, or any that it nests, cannot run here. The answer is cached until the registry changes. */
  whyUnavailable(ensemble: Ensemble): TroupeError | undefined {
    if (!this.#unavailable.has(ensemble)) {
      const below = this.reachOf(ensemble.definition).slice(1);
      const nested = below.map(({ name }) => this.#byName.get(name)?.unavailable).find(Boolean);
      this.#unavailable.set(ensemble, ensemble.unavailable ?? nested);
    }
    return this.#unavailable.get(ensemble);
  }

  releaseStalledSlots(): void {
    for (const ensemble of this.#byName.values()) ensemble.slots?.releaseStalled();
  }
}
