import { advice, normalizeName, reachOf, topologyProblems, whyUnpriced } from "@troupe/core";
import { quote } from "../problems.ts";
import type { Entry } from "../reading/entry.ts";
import type { ReadEnsemble } from "./ensemble.ts";

/** Checks the references between ensembles. The engine checks them too, but cannot name the line in the config. */
export async function checkReferences(ensembles: readonly ReadEnsemble[]): Promise<void> {
  const definitions = new Map(ensembles.map(({ definition }) => [definition.name, definition]));
  const entries = new Map(ensembles.map(({ definition, entry }) => [definition.name, entry]));
  const graph = new Map(definitions);
  for (const { definition, namedMembers } of ensembles) {
    for (const { agent, entry } of namedMembers) {
      const unknown = agent?.backend.delegatesTo?.(agent.options).filter((name) => !definitions.has(name)) ?? [];
      for (const name of unknown) {
        const mention = mentionOf(name, entry);
        mention.reportIfFirst(`there is no ensemble ${quote(name)}. ${advice(name, [...definitions.keys()])}`);
        graph.set(name, { ...definition, name, members: [] });
      }
    }
  }
  for (const { ensemble, message } of topologyProblems(graph)) entries.get(ensemble)?.report(message);

  for (const { definition, entry } of ensembles.filter(({ definition }) => definition.budget?.maxCostUsd)) {
    const reached = reachOf(definition, (name) => definitions.get(name));
    const unpriced = await whyUnpriced(reached.flatMap(({ members }) => members));
    if (unpriced) entry.at("budget", "maxCostUsd").report(unpriced);
  }
}

function mentionOf(name: string, member: Entry): Entry {
  if (member.at("ensemble").isGiven) return member.at("ensemble");
  const tools = [...member.at("tools").children.values()].map((tool) => tool.at("ensemble"));
  return tools.find(({ value, faulty }) => faulty || normalizeName(String(value)) === name) ?? member;
}
