// Its telemetry is off until a program turns it on.
import { createOpenAI, openai } from "@ai-sdk/openai";
import { ToolLoopAgent } from "ai";
import { echoLanguageModel } from "./echo-language-model.mjs";

const agentOn = (model) => new ToolLoopAgent({ model, instructions: "Answer briefly." });

export function instant() {
  const agent = agentOn(echoLanguageModel(openai));
  return async (prompt) => (await agent.generate({ prompt })).text;
}

/** Its "sequential processing" pattern: plain calls, one after another. */
export function pipeline() {
  const stages = Array.from({ length: 3 }, () => agentOn(echoLanguageModel(openai)));
  return async (prompt) => {
    let text = prompt;
    for (const stage of stages) text = (await stage.generate({ prompt: text })).text;
    return text;
  };
}

export function streamed({ baseUrl, apiKey, model }) {
  const agent = agentOn(createOpenAI({ baseURL: baseUrl, apiKey }).responses(model));
  return async (prompt, onDelta) => {
    const { textStream } = await agent.stream({ prompt });
    for await (const delta of textStream) onDelta(delta);
  };
}
