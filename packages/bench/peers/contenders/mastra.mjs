// No memory, storage, logger or tracing. The provider is the AI SDK's, in the major that this Mastra takes.
import { Agent } from "@mastra/core/agent";
import { Mastra } from "@mastra/core/mastra";
import { createStep, createWorkflow } from "@mastra/core/workflows";
import { createOpenAI, openai } from "openai-for-mastra";
import { z } from "zod";
import { echoLanguageModel } from "./echo-language-model.mjs";

const agentOn = (id, model) => new Agent({ id, name: id, instructions: "Answer briefly.", model });
const register = (parts) => new Mastra({ ...parts, logger: false, telemetry: { enabled: false } });

export function instant() {
  const agent = register({ agents: { echo: agentOn("echo", echoLanguageModel(openai)) } }).getAgent("echo");
  return async (prompt) => (await agent.generate(prompt)).text;
}

export function pipeline() {
  const names = ["outline", "draft", "edit"];
  const agents = Object.fromEntries(names.map((name) => [name, agentOn(name, echoLanguageModel(openai))]));
  const schemas = { inputSchema: z.object({ text: z.string() }), outputSchema: z.object({ text: z.string() }) };
  const [outline, draft, edit] = names.map((id) =>
    createStep({
      id,
      ...schemas,
      execute: async ({ inputData, mastra }) => ({ text: (await mastra.getAgent(id).generate(inputData.text)).text }),
    }),
  );
  const article = createWorkflow({ id: "article", ...schemas, options: { shouldPersistSnapshot: () => false } })
    .then(outline)
    .then(draft)
    .then(edit)
    .commit();
  const workflow = register({ agents, workflows: { article } }).getWorkflow("article");
  return async (text) => {
    // Mastra 1 renamed the first to the second.
    const run = await (workflow.createRunAsync?.() ?? workflow.createRun());
    return (await run.start({ inputData: { text } })).result.text;
  };
}

export function streamed({ baseUrl, apiKey, model }) {
  const assistant = agentOn("assistant", createOpenAI({ baseURL: baseUrl, apiKey }).responses(model));
  const agent = register({ agents: { assistant } }).getAgent("assistant");
  return async (prompt, onDelta) => {
    const { textStream } = await agent.stream(prompt);
    for await (const delta of textStream) onDelta(delta);
  };
}
