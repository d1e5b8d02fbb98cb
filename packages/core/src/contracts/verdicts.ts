import type { EnsembleDefinition } from "./definition.ts";
import { nestedEnsembleOf } from "./nested.ts";

/** What `details.verdict` can be in an ensemble's replies. A reply that is passed on from a nested ensemble has that ensemble's. */
export function verdictsOf(
  { strategy, plan, members }: EnsembleDefinition,
  find: (name: string) => EnsembleDefinition | undefined,
): string[] | "any" {
  const declared = strategy.verdicts?.(plan) ?? "any";
  if (declared === "any") return declared;
  if (!("from" in declared)) return [...declared];
  const member = members.find(({ name }) => name === declared.from);
  const name = member && nestedEnsembleOf(member);
  const nested = name === undefined ? undefined : find(name);
  return nested ? verdictsOf(nested, find) : [];
}
