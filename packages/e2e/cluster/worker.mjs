// A worker for the tests to kill. Its model and its tool are one server, which counts what it is asked.
import { defineTool } from "../../../dist/index.js";
import { startWorker } from "../../../dist/restate.js";

const [port, url] = process.argv.slice(2);

const search = defineTool({
  name: "search",
  input: { shape: { about: "string" } },
  async run(input, { callId, signal }) {
    return (await fetch(`${url}/tool`, { method: "POST", body: JSON.stringify({ input, callId }), signal })).text();
  },
});
const model = (name) => ({ name, backend: "openai", api: "chat", baseUrl: `${url}/v1`, model: name, tools: [search] });

const ensembles = {
  pool: { strategy: "pool", size: 8, agent: model("clerk") },
  pipeline: { strategy: "pipeline", stages: [model("draft"), { ensemble: "pool" }] },
  debate: { strategy: "debate", turns: 2, agents: [model("pro"), model("con")] },
  consensus: { strategy: "consensus", verdicts: ["yes", "no"], earlyStop: false, agents: ["a", "b", "c"].map(model) },
  supervisor: { strategy: "supervisor", coordinator: model("planner"), worker: model("hand") },
};

// The journals are short, so that the kills also hit runs that are handing their work over.
await startWorker({ ensembles }, { port: Number(port), maxJournalEntries: 20 });
console.log("ready");
