// Strategies over turns of 50 ms, beside as many bare timers in a row as their critical path has turns.
import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { medianBy, report, timed } from "../measure.mjs";
import { times, troupeOf } from "./subject.mjs";

const turnMs = 50;
const turnsOnPath = 12;

async function askAtOnce(troupe, count, ending) {
  const replies = await Promise.all(times(count, (index) => troupe.ask("it", `q${index}`)));
  for (const [index, { text }] of replies.entries()) assert.equal(text, `q${index}${ending}`);
}

const cases = {
  "pool of 4, 48 requests": {
    ensembleOf: (member) => ({ strategy: "pool", size: 4, agent: member((text) => `${text}!`) }),
    work: (troupe) => askAtOnce(troupe, 48, "!"),
  },
  "pipeline of 3, 10 requests": {
    ensembleOf: (member) => ({
      strategy: "pipeline",
      stages: [..."abc"].map((name) => ({ name, ...member((text) => text + name) })),
    }),
    work: (troupe) => askAtOnce(troupe, 10, "abc"),
  },
  "consensus of 5, 3 rounds, 4 requests in a row": {
    ensembleOf: (member) => ({
      strategy: "consensus",
      agents: [..."abcde"].map((name) => ({
        name,
        ...member((text) => `ANSWER: ${text.includes("round 3") ? "agreed" : `plan ${name}`}`),
      })),
    }),
    async work(troupe) {
      for (let index = 0; index < 4; index++) {
        const { text, details } = await troupe.ask("it", "Which plan?");
        assert.deepEqual([text, details.rounds], ["agreed", 3]);
      }
    },
  },
};

async function bareTimers() {
  for (let turn = 0; turn < turnsOnPath; turn++) await setTimeout(turnMs);
}

const rows = [];
for (const [name, { ensembleOf, work }] of Object.entries(cases)) {
  const taking = (delayMs) => troupeOf(ensembleOf((transform) => ({ backend: "echo", delayMs, transform })));
  const [troupe, quick] = [await taking(turnMs), await taking(1)];
  const cold = await timed(() => work(troupe));
  for (let run = 0; run < 50; run++) await work(quick);
  const [warm, bare] = [[], []];
  while (warm.length < 3) {
    warm.push(await timed(() => work(troupe)));
    bare.push(await timed(bareTimers));
  }
  await Promise.all([troupe.close(), quick.close()]);
  const [coldMs, ms, bareMs] = [[cold], warm, bare].map((runs) => medianBy(runs, "wall").wall * 1000);
  rows.push({ name, pathMs: turnsOnPath * turnMs, bareMs, coldMs, ms });
}
report(rows);
