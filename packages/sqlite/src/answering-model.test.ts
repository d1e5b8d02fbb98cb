import { defineBackend } from "troupe";
import { expect, test } from "vitest";
import { lives } from "../test/lives.ts";

test.each([
  [{ model: "routed", responseId: "resp_1" }, ["routed", "resp_1"]],
  [{ model: { name: "routed" }, responseId: 7 }, []],
])("a turn whose result has %j is read back from the store", async (named, [model, responseId]) => {
  const backend = defineBackend({
    name: "searching",
    async run({ emit }) {
      emit({ type: "tool_use", id: "t1", name: "web_search", input: {}, providerExecuted: true });
      emit({ type: "result", text: "Found.", ...named });
    },
  });
  const life = lives();
  const ensembles = { a: { agent: { backend } } };
  await (await life.start(ensembles)).ask("a", "Hi");
  await life.crash();
  const [{ turns, reply }] = (await (await life.start(ensembles)).history("a")).items;
  for (const turn of [turns[0], reply.turns[0]]) expect([turn.model, turn.responseId]).toEqual([model, responseId]);
  expect(turns[0].toolCalls).toMatchObject([{ providerExecuted: true }]);
});
