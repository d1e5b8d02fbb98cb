import { Agent, OpenAIProvider, Runner, setTracingDisabled, Usage } from "@openai/agents";

setTracingDisabled(true);
const instructions = "Answer briefly.";

const echo = {
  async getResponse({ input }) {
    const prompt = typeof input === "string" ? input : input.map(({ content }) => content).join();
    const content = [{ type: "output_text", text: `echo: ${prompt}` }];
    return { usage: new Usage(), output: [{ type: "message", role: "assistant", status: "completed", content }] };
  },
};

export function instant() {
  const runner = new Runner({ tracingDisabled: true });
  const agent = new Agent({ name: "echo", instructions, model: echo });
  return async (prompt) => (await runner.run(agent, prompt)).finalOutput;
}

/** A fixed order is "orchestrating via code": each run's output is the next one's input. */
export function pipeline() {
  const runner = new Runner({ tracingDisabled: true });
  const stages = ["outline", "draft", "edit"].map((name) => new Agent({ name, instructions, model: echo }));
  return async (prompt) => {
    let text = prompt;
    for (const stage of stages) text = (await runner.run(stage, text)).finalOutput;
    return text;
  };
}

export function streamed({ baseUrl, apiKey, model }) {
  const runner = new Runner({ tracingDisabled: true, modelProvider: new OpenAIProvider({ baseURL: baseUrl, apiKey }) });
  const agent = new Agent({ name: "assistant", instructions, model });
  return async (prompt, onDelta) => {
    const result = await runner.run(agent, prompt, { stream: true });
    // The events themselves, since `toTextStream()` would add a web stream on top of them.
    for await (const { type, data } of result) {
      if (type === "raw_model_stream_event" && data.type === "output_text_delta") onDelta(data.delta);
    }
    await result.completed;
  };
}
