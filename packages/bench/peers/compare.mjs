import { load } from "../measure.mjs";
import { readJson, root } from "./field.mjs";
import { packageOf } from "./installed-size.mjs";
import { summarize, tableOf, verdictsOf, verdictTable } from "./tables.mjs";
import { works } from "./works.mjs";

/** Round after round, each starting one contender later, so that a change in the machine's load falls on all alike. */
async function interleave(setting, work, entrants, rounds) {
  const { sample, samples: perRound = 1, isExact } = works[work];
  const samples = new Map(entrants.map((contender) => [contender, []]));
  for (let round = 0; round < (isExact ? 1 : rounds * perRound); round++) {
    for (const at of entrants.keys()) {
      const contender = entrants[(at + round) % entrants.length];
      samples.get(contender).push(await sample(setting, contender, work));
    }
  }
  return samples;
}

function versionsOf({ versions }, contenders) {
  const names = contenders.filter(({ isPeer }) => isPeer).flatMap(({ entries }) => entries.map(packageOf));
  const troupe = `troupe ${readJson(root, "package.json").version}`;
  return [troupe, ...names.map((name) => `${name} ${versions[name]}`)].join(", ");
}

/** Runs one field, prints each table as it is done, and says whether every target was met. */
export async function compare(setting, { workNames, contenders, rounds }) {
  const { field } = setting;
  console.log(`## Node ${field.versions.node}\n\n${versionsOf(field, contenders)}\n`);
  const verdicts = [];
  for (const work of workNames) {
    const entrants = contenders.filter((contender) => contender.works.includes(work));
    if (entrants.length === 0) continue;
    const rows = summarize(work, await interleave(setting, work, entrants, rounds));
    console.log(`${tableOf(work, rows)}\nLoad average: ${load()}\n`);
    verdicts.push(...verdictsOf(work, rows, field.major));
  }
  if (verdicts.length > 0) console.log(verdictTable(verdicts));
  return verdicts.every(({ isMet }) => isMet);
}
