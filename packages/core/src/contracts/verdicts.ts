import type { EnsembleDefinition } from "./definition.ts";
import { nestedEnsembleOf } from "./nested.ts";

/** The possible values of `details.verdict` in an ensemble's replies, also if a nested ensemble gives the reply. */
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
