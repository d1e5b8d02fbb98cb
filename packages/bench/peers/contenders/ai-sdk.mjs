// Its plain functions, which `ToolLoopAgent` only wraps. Both majors take `system`.
import { createOpenAI, openai } from "@ai-sdk/openai";
import { generateText, streamText } from "ai";
import { echoLanguageModel } from "./echo-language-model.mjs";

const system = "Answer briefly.";
/** Version 7 prepares its events even with nobody listening, unless it is told not to. */
const telemetry = { isEnabled: false };

export function instant() {
  const model = echoLanguageModel(openai);
  return async (prompt) => (await generateText({ model, system, prompt, telemetry })).text;
}

/** Its "sequential processing" pattern: plain calls, one after another. */
export function pipeline() {
  const stages = Array.from({ length: 3 }, () => echoLanguageModel(openai));
  return async (prompt) => {
    let text = prompt;
    for (const model of stages) text = (await generateText({ model, system, prompt: text, telemetry })).text;
    return text;
  };
}

export function streamed({ baseUrl, apiKey, model: name }) {
  const model = createOpenAI({ baseURL: baseUrl, apiKey }).responses(name);
  return async (prompt, onDelta) => {
    for await (const delta of streamText({ model, system, prompt, telemetry }).textStream) onDelta(delta);
  };
}
