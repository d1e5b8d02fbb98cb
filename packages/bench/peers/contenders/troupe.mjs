import { createTroupe, defineBackend, defineTool } from "../../../../dist/index.js";

const instructions = "Answer briefly.";

/** Like the peers' instant models, it is a user's code, which Troupe runs with async context tracking on. */
const ownEcho = defineBackend({
  name: "own-echo",
  run: async (turn) => turn.emit({ type: "result", text: `echo: ${turn.text}` }),
});

const echoOf = (hasOwnCode) => ({ backend: hasOwnCode ? ownEcho : "echo", instructions });

/** Gives the turn to be timed, as every contender's functions do. Only Troupe's rows have a variant. */
export async function instant({ hasOwnCode, options } = {}) {
  const troupe = await createTroupe({ ensembles: { echo: { history: "fresh", agent: echoOf(hasOwnCode) } } });
  return async (prompt) => (await troupe.ask("echo", prompt, options)).text;
}

export async function pipeline({ hasOwnCode, options } = {}) {
  const stages = ["outline", "draft", "edit"].map((name) => ({ name, ...echoOf(hasOwnCode) }));
  const troupe = await createTroupe({ ensembles: { article: { strategy: "pipeline", stages } } });
  return async (prompt) => (await troupe.ask("article", prompt, options)).text;
}

/** The model never calls it. */
const clock = () =>
  defineTool({ name: "clock", description: "Tells the time.", input: { type: "object" }, run: () => Date() });

export async function streamed({ baseUrl, apiKey, model, callers }, { hasOwnCode } = {}) {
  const agent = { backend: "openai", api: "responses", baseUrl, apiKey, model, instructions };
  if (hasOwnCode) agent.tools = [clock()];
  const troupe = await createTroupe({ ensembles: { assistant: { strategy: "pool", size: callers, agent } } });
  return async (prompt, onDelta) => {
    for await (const event of troupe.stream("assistant", prompt)) {
      if (event.type === "text") onDelta(event.text);
    }
  };
}
