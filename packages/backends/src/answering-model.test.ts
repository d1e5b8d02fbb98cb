import { expect, test } from "vitest";
import { playing, printing, solo } from "../test/programs.ts";
import { fail, provider, stream, troupeOf } from "../test/provider/server.ts";
import { dialects } from "../test/provider/streams.ts";

/** Answers as `model`, with an id that counts the server's responses. */
function answeringAs(model, said) {
  return (response, { dialect, events, body }) => {
    const names = { model, id: `id-${(body.messages ?? body.input).length}` };
    const named = (event) => {
      if (typeof event === "string") return event;
      if (dialect === "chat") return { ...event, ...names };
      const field = dialect === "anthropic" ? "message" : "response";
      return event[field] ? { ...event, [field]: { ...event[field], ...names } } : event;
    };
    stream(events(said).map(named))(response);
  };
}

test.each(dialects)("a %s turn names the model and the response of its last call", async (dialect) => {
  const server = await provider(
    answeringAs("first", { calls: [{ name: "t" }] }),
    answeringAs("routed", { text: "Hi" }),
  );
  const tools = [{ name: "t", description: "A tool.", run: () => 1 }];
  const { ask, troupe } = await troupeOf(
    server.member(dialect, { tools, ...(dialect === "responses" && { storeResponses: false }) }),
  );
  const finished = [];
  troupe.on("turn.finished", (turn) => finished.push(turn));
  const { turns, token } = await ask();
  for (const told of [turns, finished, (await troupe.request("a", token)).turns]) {
    expect(told).toMatchObject([{ model: "routed", responseId: "id-3" }]);
  }
});

test("after a fallback, a turn names the fallback's model", async () => {
  const [down, up] = [await provider(fail(401)), await provider(answeringAs("spare", { text: "Hi" }))];
  const { ask } = await troupeOf(down.member("responses", { fallback: up.member("anthropic") }));
  expect((await ask()).turns).toMatchObject([{ model: "spare", responseId: "id-1" }]);
});

test("a model that Anthropic hands the response to is the one that answered", async () => {
  const content = [
    { type: "fallback", to: { model: "second" } },
    { type: "text", text: "Hi" },
  ];
  const server = await provider(fail(200, { model: "first", content }));
  expect((await (await troupeOf(server.member("anthropic"))).ask()).turns[0].model).toBe("second");
});

test.each(["chat", "anthropic"])("a %s server that names neither leaves both out", async (dialect) => {
  const { turns } = await (await troupeOf((await provider("Hi")).member(dialect))).ask();
  expect(Object.keys(turns[0])).toEqual(["agent", "text", "usage", "cost", "durationMs"]);
});

const assistant = (model, id, more = {}) => ({ type: "assistant", message: { model, id, content: [] }, ...more });
const item = (fields) => ({ type: "item.completed", item: { id: "1", ...fields } });
const codexAnswer = [item({ type: "agent_message", text: "Hi" }), { type: "turn.completed" }];
const command = { backend: "command", command: "program" };

test.each([
  [
    { backend: "claude" },
    [
      assistant("first", "msg_1"),
      assistant("main", "msg_2"),
      assistant("subagent", "msg_3", { parent_tool_use_id: "t" }),
      assistant("<synthetic>", "msg_4"),
      { type: "result", result: "Hi" },
    ],
    ["main", "msg_2"],
  ],
  [{ backend: "codex", model: "asked" }, codexAnswer, []],
  [{ backend: "codex" }, [item({ type: "error", message: "model rerouted: a -> b (Reason)" }), ...codexAnswer], ["b"]],
  [command, [{ type: "result", text: "Hi", model: "m", responseId: "r" }], ["m", "r"]],
  [command, [{ type: "result", text: "Hi", model: { name: "m" } }], []],
])("a turn of %j names what the program's output tells", async (member, lines, [model, responseId]) => {
  const troupe = await solo({ ...member, spawn: playing([printing(...lines)]) });
  const [turn] = (await troupe.ask("it", "Hi.")).turns;
  expect([turn.text, turn.model, turn.responseId]).toEqual(["Hi", model, responseId]);
});
