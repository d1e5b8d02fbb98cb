// No memory, storage or tracing, and no agent is registered with a `Mastra`, which would make it slower.
// The provider is the AI SDK's, in the major that this Mastra takes.
import { Agent } from "@mastra/core/agent";
import { createOpenAI, openai } from "openai-for-mastra";
import { echoLanguageModel } from "./echo-language-model.mjs";

const agentOn = (id, model) => new Agent({ id, name: id, instructions: "Answer briefly.", model });

export function instant() {
  const agent = agentOn("echo", echoLanguageModel(openai));
  return async (prompt) => (await agent.generate(prompt)).text;
}

export async function pipeline() {
  // Here, so that the time to a first answer does not include them.
  const { Mastra } = await import("@mastra/core/mastra");
  const { createStep, createWorkflow } = await import("@mastra/core/workflows");
  const { z } = await import("zod");
  const names = ["outline", "draft", "edit"];
  const agents = Object.fromEntries(names.map((name) => [name, agentOn(name, echoLanguageModel(openai))]));
  const schemas = { inputSchema: z.object({ text: z.string() }), outputSchema: z.object({ text: z.string() }) };
  const [outline, draft, edit] = names.map((id) =>
    createStep({
      id,
      ...schemas,
      execute: async ({ inputData }) => ({ text: (await agents[id].generate(inputData.text)).text }),
    }),
  );
  const article = createWorkflow({ id: "article", ...schemas, options: { shouldPersistSnapshot: () => false } })
    .then(outline)
    .then(draft)
    .then(edit)
    .commit();
  const mastra = new Mastra({ workflows: { article }, logger: false, telemetry: { enabled: false } });
  const workflow = mastra.getWorkflow("article");
  return async (text) => {
    // Mastra 1 renamed the first to the second.
    const run = await (workflow.createRunAsync?.() ?? workflow.createRun());
    return (await run.start({ inputData: { text } })).result.text;
  };
}

export function streamed({ baseUrl, apiKey, model }) {
  const agent = agentOn("assistant", createOpenAI({ baseURL: baseUrl, apiKey }).responses(model));
  return async (prompt, onDelta) => {
    const { textStream } = await agent.stream(prompt);
    for await (const delta of textStream) onDelta(delta);
  };
}
