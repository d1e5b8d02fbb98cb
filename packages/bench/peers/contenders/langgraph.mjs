// Plain graphs with no checkpointer. LangSmith tracing is off until a variable turns it on.
import { SimpleChatModel } from "@langchain/core/language_models/chat_models";
import { HumanMessage, SystemMessage } from "@langchain/core/messages";
import { Annotation, END, START, StateGraph } from "@langchain/langgraph";
import { ChatOpenAI } from "@langchain/openai";

class Echo extends SimpleChatModel {
  _llmType() {
    return "echo";
  }

  async _call([, ...messages]) {
    return `echo: ${messages.map(({ content }) => content).join()}`;
  }
}

const State = Annotation.Root({ text: Annotation() });
const instructions = new SystemMessage("Answer briefly.");

function chainOf(names, model) {
  const call = async ({ text }) => ({ text: (await model.invoke([instructions, new HumanMessage(text)])).text });
  return new StateGraph(State)
    .addSequence(names.map((name) => [name, call]))
    .addEdge(START, names[0])
    .addEdge(names.at(-1), END)
    .compile();
}

export function instant() {
  const graph = chainOf(["echo"], new Echo({}));
  return async (text) => (await graph.invoke({ text })).text;
}

export function pipeline() {
  const graph = chainOf(["outline", "draft", "edit"], new Echo({}));
  return async (text) => (await graph.invoke({ text })).text;
}

export function streamed({ baseUrl, apiKey, model }) {
  const chat = new ChatOpenAI({ model, apiKey, useResponsesApi: true, configuration: { baseURL: baseUrl } });
  const graph = chainOf(["assistant"], chat);
  return async (text, onDelta) => {
    for await (const [chunk] of await graph.stream({ text }, { streamMode: "messages" })) onDelta(chunk.text);
  };
}
