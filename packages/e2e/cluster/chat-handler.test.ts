import { AbstractChat, DefaultChatTransport, lastAssistantMessageIsCompleteWithApprovalResponses } from "ai";
import { defineTool } from "troupe";
import { chatHandler } from "troupe/ai-sdk";
import { expect, test } from "vitest";
import { listen, provider } from "../../backends/test/provider/server.ts";
import { asleep, cluster, connect } from "./cluster.ts";

/** The class behind `useChat`, with its state in a plain object. */
function page(api, messages = []) {
  const state = {
    status: "ready",
    messages: structuredClone(messages),
    pushMessage: (message) => (state.messages = [...state.messages, structuredClone(message)]),
    popMessage: () => (state.messages = state.messages.slice(0, -1)),
    replaceMessage: (index, message) => (state.messages = state.messages.with(index, structuredClone(message))),
    snapshot: (value) => structuredClone(value),
  };
  const transport = new DefaultChatTransport({ api });
  const sendAutomaticallyWhen = lastAssistantMessageIsCompleteWithApprovalResponses;
  return new (class extends AbstractChat {})({ id: "chat", state, transport, sendAutomaticallyWhen });
}

const partsOf = (chat) => chat.lastMessage.parts.filter(({ type }) => type !== "step-start");
const shows = (chat, parts) =>
  expect
    .poll(() => [chat.status, chat.error, partsOf(chat).map((part) => part.text ?? part.state)], { timeout: 30_000 })
    .toEqual(["ready", undefined, parts]);

test("a chat asks for approval at one server, is answered at another after a redeploy, and regenerates", async () => {
  const model = await provider({ text: "One moment.", calls: [{ name: "refund" }] }, "Refunded.", "Bye.", "Farewell.");
  const ran = [];
  const refund = defineTool({ name: "refund", needsApproval: true, run: (_, { context }) => ran.push(context.user) });
  const { server, redeploy } = await cluster({
    ensembles: { s: { agent: model.member("chat", { tools: [refund] }) } },
  });
  const authorize = () => ({ tenant: "ann", context: { user: "ann" } });
  const mount = async () =>
    `${(await listen(chatHandler(await connect(server), "s", { authorize }).node)).url}/api/chat`;

  const first = page(await mount());
  await first.sendMessage({ text: "Refund it." });
  await shows(first, ["approval-requested"]);
  await asleep(server);
  await redeploy();

  const second = page(await mount(), first.messages);
  await second.addToolApprovalResponse({ id: partsOf(second)[0].approval.id, approved: true });
  await shows(second, ["output-available", "Refunded."]);
  expect(ran).toEqual(["ann"]);

  await second.sendMessage({ text: "Thanks." });
  await shows(second, ["Bye."]);
  await second.regenerate();
  await shows(second, ["Farewell."]);
  expect(model.bodies[3].messages).toEqual(model.bodies[2].messages);
});
