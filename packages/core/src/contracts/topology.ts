import { listNames } from "../values/name.ts";
import type { EnsembleDefinition } from "./definition.ts";
import { maxNesting } from "./limits.ts";

export interface TopologyProblem {
  ensemble: string;
  message: string;
}

/** The ensembles that it nests or delegates to. */
export function dependenciesOf({ members }: EnsembleDefinition): string[] {
  return [...new Set(members.flatMap(({ backend, options }) => backend.delegatesTo?.(options) ?? []))];
}

/** An ensemble, and then all that are below it. */
export function reachOf(
  root: EnsembleDefinition,
  find: (name: string) => EnsembleDefinition | undefined,
): EnsembleDefinition[] {
  const reach = new Set([root]);
  for (const definition of reach)
    for (const child of dependenciesOf(definition).flatMap((name) => find(name) ?? [])) reach.add(child);
  return [...reach];
}

/** Unknown names, cycles and nesting that is too deep, at or below `roots`. */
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
      problems.push({
        ensemble: parent,
        message: `"${parent}" uses "${name}", which is no ensemble. There are: ${listNames(all.keys())}.`,
      });
      return 0;
    }
    if (path.includes(name)) {
      problems.push({
        ensemble: parent,
        message: `An ensemble cannot contain itself: ${[...path.slice(path.indexOf(name)), name].join(" → ")}.`,
      });
      return 0;
    }
    // Too deep already, so there is no need to follow a chain of any length down the stack.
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
