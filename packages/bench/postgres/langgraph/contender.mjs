// A graph of one node that echoes, on LangGraph's Postgres checkpointer. It calls no model class, which is its fastest form.
import { randomUUID } from "node:crypto";
import { Annotation, END, START, StateGraph } from "@langchain/langgraph";
import { PostgresSaver } from "@langchain/langgraph-checkpoint-postgres";

export async function open({ url, durability }) {
  const checkpointer = PostgresSaver.fromConnString(url);
  await checkpointer.setup();
  const graph = new StateGraph(Annotation.Root({ text: Annotation() }))
    .addNode("echo", ({ text }) => ({ text: `echo: ${text}` }))
    .addEdge(START, "echo")
    .addEdge("echo", END)
    .compile({ checkpointer });
  return {
    ask: async (text, conversation = randomUUID()) =>
      (await graph.invoke({ text }, { configurable: { thread_id: conversation }, durability })).text,
    close: () => checkpointer.end(),
  };
}
