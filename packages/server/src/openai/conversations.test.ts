import { defineTool, TroupeError } from "troupe";
import { scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { provider } from "../../../backends/test/provider/server.ts";
import { all, servedToOpenai, user } from "../../test/compatible.ts";

const model = "solo";
const textsOf = (items) => items.map(({ content }) => content[0].text);

async function talking(script = ({ text }) => text.toUpperCase(), params = {}) {
  const backend = scriptedBackend(script);
  const server = await servedToOpenai({ solo: { agent: { backend } }, other: { agent: { backend } } });
  const { conversations, responses } = server.client;
  const { id } = await conversations.create(params);
  const say = (input, more = {}, options = {}) =>
    responses.create({ model, input, conversation: id, ...more }, options);
  const items = () => all(conversations.items.list(id, { order: "asc" }));
  return { ...server, backend, conversations, id, say, items, shown: () => backend.calls.at(-1).history };
}

test("a conversation is created, changed and deleted, with what its members remember", async () => {
  const { conversations, id, say, troupe } = await talking(undefined, { metadata: { topic: "a" } });
  expect(await conversations.retrieve(id)).toMatchObject({ id, object: "conversation", metadata: { topic: "a" } });
  await conversations.update(id, { metadata: { topic: "b" } });
  expect((await conversations.retrieve(id)).metadata).toEqual({ topic: "b" });
  expect((await say("a", { conversation: { id } })).conversation).toEqual({ id });
  expect((await troupe.conversations(model)).items).toEqual([id]);

  expect(await conversations.delete(id)).toEqual({ id, object: "conversation.deleted", deleted: true });
  expect((await troupe.conversations(model)).items).toEqual([]);
  for (const attempt of [() => conversations.retrieve(id), () => conversations.items.list(id), () => say("b")])
    await expect(attempt()).rejects.toMatchObject({ status: 404 });
});

describe("its items", () => {
  const numbers = Array.from({ length: 45 }, (_, index) => `${index}`);
  const filled = () => talking(undefined, { items: numbers.map(user) });

  test("are paged, newest first and by twenties unless asked otherwise", async () => {
    const { conversations, id } = await filled();
    const { data, body } = await conversations.items.list(id);
    expect(textsOf(data)).toEqual(numbers.slice(25).reverse());
    expect(body).toMatchObject({ object: "list", has_more: true, first_id: data[0].id, last_id: data[19].id });
    expect(textsOf(await all(conversations.items.list(id, { limit: 7 })))).toEqual(numbers.toReversed());
    expect(textsOf(await all(conversations.items.list(id, { limit: 15, order: "asc" })))).toEqual(numbers);
    expect((await conversations.items.list(id, { limit: 45 })).has_more).toBe(false);
    expect((await conversations.items.list(id, { order: "asc", after: data[0].id })).body).toMatchObject({
      data: [],
      has_more: false,
    });
    expect(await conversations.items.retrieve(data[3].id, { conversation_id: id })).toEqual(data[3]);
  });

  test("can be deleted while they are paged through", async () => {
    const { conversations, id, items } = await filled();
    for await (const item of conversations.items.list(id, { limit: 10 }))
      if (item.content[0].text !== "7") await conversations.items.delete(item.id, { conversation_id: id });
    expect(textsOf(await items())).toEqual(["7"]);
  });

  test("refuse a bad limit, order or cursor", async () => {
    const { conversations, id } = await filled();
    for (const query of [{ limit: 0 }, { limit: 101 }, { limit: 1.5 }, { limit: "x" }, { order: "up" }])
      await expect(conversations.items.list(id, query)).rejects.toMatchObject({
        status: 400,
        param: Object.keys(query)[0],
      });
    const another = await conversations.create({ items: [user("x")] });
    const [foreign] = (await conversations.items.list(another.id)).data;
    for (const after of ["msg_0", "0", foreign.id]) {
      await expect(conversations.items.list(id, { after })).rejects.toMatchObject({
        status: 400,
        code: "invalid_cursor",
      });
      await expect(conversations.items.retrieve(after, { conversation_id: id })).rejects.toMatchObject({ status: 404 });
    }
  });

  test("hold the members' tool calls, which a response's output does not", async () => {
    const upstream = await provider({ calls: [{ name: "clock" }] }, "Noon.");
    const tools = [defineTool({ name: "clock", description: "The time.", run: () => "12:00" })];
    const { client } = await servedToOpenai({ solo: { agent: upstream.member("chat", { tools }) } });
    const { id } = await client.conversations.create();
    const response = await client.responses.stream({ model, input: "Time?", conversation: id }).finalResponse();
    expect(response.output.map(({ type }) => type)).toEqual(["message"]);
    const items = await all(client.conversations.items.list(id, { order: "asc" }));
    expect(items).toMatchObject([
      { type: "message", role: "user", content: [{ type: "input_text", text: "Time?" }] },
      { type: "function_call", name: "clock", arguments: "{}" },
      { type: "function_call_output", call_id: items[1].call_id, output: "12:00" },
      { type: "message", id: response.output[0].id, content: [{ type: "output_text", text: "Noon." }] },
    ]);

    await client.responses.create({ model, input: "Sure?", conversation: id });
    expect(upstream.bodies.at(-1).messages).toContainEqual(expect.objectContaining({ role: "tool", content: "12:00" }));
    const copy = await client.conversations.create({ items });
    for (const link of [{ previous_response_id: response.id }, { conversation: copy.id }]) {
      await client.responses.create({ model, input: "Sure?", ...link });
      expect(upstream.requests.at(-1).text).toContain("[The tool returned: 12:00]");
    }
  });
});

describe("its members", () => {
  test("keep their own memory while it holds everything", async () => {
    const { say, shown, backend, id } = await talking();
    await say("a");
    await say("b");
    expect(shown()).toEqual(["a", "A"]);
    expect(backend.calls[1].turn).toMatchObject({ conversation: id, messages: [] });
  });

  test.each([
    ["another model", ({ say }) => say("b", { model: "other" }), ["a", "A", "b", "B"]],
    ["other instructions", ({ say }) => say("b", { instructions: "S" }), ["a", "A", "b", "B"]],
    ["several messages", ({ say }) => say([user("x"), user("b")]), ["a", "A", "x", "b", "B"]],
    ["added items", ({ conversations, id }) => conversations.items.create(id, { items: [user("x")] }), ["a", "A", "x"]],
    ["a reset", ({ troupe, id }) => troupe.reset(model, { conversation: id }), ["a", "A"]],
    [
      "a deleted item",
      async ({ conversations, id, items }) =>
        conversations.items.delete((await items())[0].id, { conversation_id: id }),
      ["A"],
    ],
  ])("are shown the items after %s", async (_, change, expected) => {
    const talk = await talking();
    await talk.say("a");
    await change(talk);
    await talk.say("y");
    expect(talk.shown()).toEqual(expected);
    await talk.say("z");
    expect(talk.shown()).toEqual([...expected, "y", "Y"]);
  });

  test("answer the last item when there is no input", async () => {
    const { say } = await talking(undefined, { items: [user("a")] });
    expect((await say(undefined)).output_text).toBe("A");
  });

  test("take concurrent turns one after another, past one that is given up", async () => {
    const { say, backend, items } = await talking(() => undefined);
    const first = say("a");
    const running = await backend.next();
    const leaving = new AbortController();
    const left = say("x", {}, { signal: leaving.signal }).catch((error) => error);
    const second = say("b", { instructions: "S" });
    // A round trip, for the two to get in line.
    await items();
    leaving.abort();
    await left;
    await items();
    expect(backend.calls).toHaveLength(1);
    running.respond("A");
    for (let call = await backend.next(); ; call = await backend.next()) {
      if (call.text !== "b") continue;
      expect(call.history).toEqual(["S", "a", "A"]);
      call.respond("B");
      break;
    }
    await Promise.all([first, second]);
    expect(textsOf(await items())).toEqual(["a", "A", "b", "B"]);
  });

  test("add nothing for a turn that failed", async () => {
    const { say, items, backend, id } = await talking([new TroupeError("provider_error", "No."), "B"]);
    await expect(say("a")).rejects.toMatchObject({ status: 502 });
    await say("b");
    expect(textsOf(await items())).toEqual(["b", "B"]);
    expect(backend.calls[1].turn.conversation).toBe(id);
  });

  test("see only what came before an older response that is continued, and the conversation stays as it was", async () => {
    const { say, shown, items } = await talking();
    await say("a");
    const b = await say("b");
    await say("c");
    await say("x", { conversation: undefined, previous_response_id: b.id });
    expect(shown()).toEqual(["a", "A", "b", "B"]);
    expect(textsOf(await items())).toEqual(["a", "A", "b", "B", "c", "C"]);
  });
});
