// The CPU time of a pipeline's stage, and of a flow's ask, fresh ask and step. They take turns in one process.
import assert from "node:assert/strict";
import { createTroupe, defineFlow } from "../../../dist/index.js";
import { inParallel, report, timed } from "../measure.mjs";
import { scratchStore } from "../store/scratch-store.mjs";

const [where, callers, count] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])];
const [warmUpRounds, rounds] = [2, 7];
const agents = Array.from({ length: 10 }, (_, n) => ({ name: `m${n}`, backend: "echo" }));

const chain = (next) =>
  defineFlow({
    agents,
    async run(flow) {
      let { text } = flow;
      for (const { name } of agents) text = await next(flow, name, text);
      return text;
    },
  });

const ensembles = {
  stage: { strategy: "pipeline", stages: agents },
  ask: chain(async (flow, name, text) => (await flow.ask(name, text)).text),
  fresh: chain(async (flow, name, text) => (await flow.ask(name, text, { fresh: true })).text),
  step: chain((flow, name, text) => flow.step(name, () => `echo: ${text}`)),
};
const troupe = await createTroupe({ store: where === "SQLite" ? scratchStore() : undefined, ensembles });

const microseconds = { stage: [], ask: [], fresh: [], step: [] };
for (let round = -warmUpRounds; round < rounds; round++) {
  for (const name of Object.keys(ensembles)) {
    const { cpu } = await timed(() =>
      inParallel(count, callers, async (n) => {
        assert.equal((await troupe.ask(name, `${n}`)).text, "echo: ".repeat(agents.length) + n);
      }),
    );
    if (round >= 0) microseconds[name].push((cpu * 1e6) / count / agents.length);
  }
}
await troupe.close();

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
report(Object.fromEntries(Object.entries(microseconds).map(([name, values]) => [name, median(values)])));
