import { createTroupe } from "../../../../dist/index.js";

const instructions = "Answer briefly.";

/** Gives the turn to be timed, as every contender's functions do. Only Troupe's rows differ in `options`. */
export async function instant(options) {
  const troupe = await createTroupe({
    ensembles: { echo: { history: "fresh", agent: { backend: "echo", instructions } } },
  });
  return async (prompt) => (await troupe.ask("echo", prompt, options)).text;
}

export async function pipeline(options) {
  const stages = ["outline", "draft", "edit"].map((name) => ({ name, backend: "echo", instructions }));
  const troupe = await createTroupe({ ensembles: { article: { strategy: "pipeline", stages } } });
  return async (prompt) => (await troupe.ask("article", prompt, options)).text;
}

function poolOf({ baseUrl, apiKey, model, callers }) {
  const agent = { backend: "openai", api: "responses", baseUrl, apiKey, model, instructions };
  return createTroupe({ ensembles: { assistant: { strategy: "pool", size: callers, agent } } });
}

export async function streamed(provider) {
  const troupe = await poolOf(provider);
  return async (prompt, onDelta) => {
    for await (const event of troupe.stream("assistant", prompt)) {
      if (event.type === "text") onDelta(event.text);
    }
  };
}

/** The same stream from the provider, with nobody listening. */
export async function asked(provider) {
  const troupe = await poolOf(provider);
  return async (prompt, onDelta) => onDelta((await troupe.ask("assistant", prompt)).text);
}
