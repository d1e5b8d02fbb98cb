import type { Fetch } from "troupe";
import { z } from "zod";

const chat = z.object({ messages: z.array(z.object({ role: z.string(), content: z.string().nullish() })) });

const say = (text: string) => ({ content: `(scripted) ${text}` });
const call = (name: string, input: object) => ({
  tool_calls: [{ index: 0, id: "call", function: { name, arguments: JSON.stringify(input) } }],
});

function answer({ messages }: z.infer<typeof chat>) {
  const text = messages.at(-1)?.content ?? "";
  if (messages.at(-1)?.role === "tool") return say(text);
  const order = /refund.*\b([a-z]\d+)\b/i.exec(text)?.[1];
  if (order) return call("refund", { order: order.toUpperCase() });
  if (/order/i.test(text)) return call("list_orders", {});
  const count = messages.filter(({ role }) => role === "user").length;
  return say(`That is your message ${count}. I know "orders" and "refund ID".`);
}

const fetch: Fetch = async (_url, { body = "" }) => {
  const choices = [{ index: 0, delta: answer(chat.parse(JSON.parse(body))), finish_reason: "stop" }];
  return new Response(`data: ${JSON.stringify({ choices })}\n\ndata: [DONE]\n\n`);
};

/** Answers by keyword in place of the network, so that the tools and approvals run as they do with a real model. */
export const scriptedModel = {
  backend: "openai",
  model: "scripted",
  baseUrl: "http://scripted.invalid",
  fetch,
} as const;
