// The worker of upgrade.test.ts. It runs one config on whichever build of Troupe it is given.
import { join } from "node:path";
import { pathToFileURL } from "node:url";

const [dist, port, url] = process.argv.slice(2);
const { defineBackend, defineTool } = await import(pathToFileURL(join(dist, "index.js")));
const { startWorker } = await import(pathToFileURL(join(dist, "restate.js")));

const tool = (name, needsApproval = false) =>
  defineTool({
    name,
    needsApproval,
    input: { shape: { task: "string" } },
    async run({ task }, { callId, signal }) {
      return (await fetch(url, { method: "POST", body: JSON.stringify({ tool: name, task, callId }), signal })).text();
    },
  });
const model = (name, tools) => ({ name, backend: "openai", api: "chat", baseUrl: `${url}/v1`, model: name, tools });
const clerk = model("clerk", [tool("lookup"), tool("ship"), tool("pay", true)]);

/** Delegates twice without a key, so the engine alone must tell the finished call from the open one. */
const foreman = defineBackend({
  name: "foreman",
  delegatesTo: () => ["desk"],
  async run({ delegate, emit }) {
    const replies = [await delegate("desk", "lookup-8"), await delegate("desk", "ship-9")];
    emit({ type: "result", text: replies.map(({ text }) => text).join(" | ") });
  },
});

const ensembles = {
  desk: { agent: clerk },
  team: { strategy: "pool", size: 2, agent: clerk },
  line: { strategy: "pipeline", stages: [model("drafter", [tool("lookup")]), { ensemble: "desk" }] },
  manager: { agent: model("manager", [{ ensemble: "team" }]) },
  foreman: { agent: { backend: foreman } },
};

await startWorker({ ensembles }, { port: Number(port) });
console.log("ready");
