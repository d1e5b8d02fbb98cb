import { listNames } from "../values/name.ts";
import type { EnsembleDefinition } from "./definition.ts";
import { maxNesting } from "./limits.ts";

export interface TopologyProblem {
  ensemble: string;
  message: string;
}

/** The names of the ensembles that an ensemble nests or delegates to directly. */
export function dependenciesOf({ members }: EnsembleDefinition): string[] {
  return [...new Set(members.flatMap(({ backend, options }) => backend.delegatesTo?.(options) ?? []))];
}

/** Returns `root`, followed by every ensemble that it nests or delegates to, at any depth. */
export function reachOf(
  root: EnsembleDefinition,
  find: (name: string) => EnsembleDefinition | undefined,
): EnsembleDefinition[] {
  const reach = new Set([root]);
  for (const definition of reach)
    for (const child of dependenciesOf(definition).flatMap((name) => find(name) ?? [])) reach.add(child);
  return [...reach];
}

/** Finds unknown ensemble names, cycles and too deep nesting, in `roots` and in the ensembles that they use. */
export function topologyProblems(
  all: ReadonlyMap<string, EnsembleDefinition>,
  roots: Iterable<string> = all.keys(),
): TopologyProblem[] {
  const problems: TopologyProblem[] = [];
  const depths = new Map<string, number>();

  function depthOf(name: string, path: string[]): number {
    const known = depths.get(name);
    if (known !== undefined) return known;
    const definition = all.get(name);
    const parent = path.at(-1) ?? name;
    if (!definition) {
      const message = `"${parent}" uses "${name}", which is no ensemble. There are: ${listNames(all.keys())}.`;
      problems.push({ ensemble: parent, message });
      return 0;
    }
    if (path.includes(name)) {
      const cycle = [...path.slice(path.indexOf(name)), name].join(" → ");
      problems.push({ ensemble: parent, message: `An ensemble cannot contain itself: ${cycle}.` });
      return 0;
    }
    // The chain is already too deep. Following it further could overflow the stack.
    if (path.length > maxNesting) return 1;
    const below = dependenciesOf(definition).map((child) => depthOf(child, [...path, name]));
    const depth = 1 + Math.max(0, ...below);
    if (depth === maxNesting + 1)
      problems.push({ ensemble: name, message: `"${name}" nests ensembles more than ${maxNesting} deep.` });
    depths.set(name, depth);
    return depth;
  }

  for (const name of roots) depthOf(name, []);
  return problems;
}
