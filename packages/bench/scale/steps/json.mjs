// An answer under an `output` schema, in deltas of the size of a few tokens, streamed with its `partial` events.
import assert from "node:assert/strict";
import { times } from "../subject.mjs";

export const unit = "item, word or key";

const deltaLength = 16;

const writing = (json) => ({
  name: "json",
  async *run() {
    for (let at = 0; at < json.length; at += deltaLength)
      yield { type: "text", text: json.slice(at, at + deltaLength) };
    yield { type: "result", text: json };
  },
});

function streamed(schema, contentOf) {
  const output = { type: "object", properties: { content: schema }, required: ["content"] };
  return {
    sizes: [100, 1000, 10_000, 100_000],
    async round(size, { start, time, hold }) {
      const json = JSON.stringify({ content: contentOf(size) });
      const troupe = await start({ agent: { backend: writing(json) } });
      const last = {};
      let partials = 0;
      await time(async () => {
        for await (const event of troupe.stream("it", "Write it.", { output })) {
          last[event.type] = event;
          if (event.type === "partial") partials++;
        }
      });
      await hold();
      assert.ok(partials >= 10);
      for (const value of [last.partial.value, last.reply.reply.parsed]) assert.ok(JSON.stringify(value) === json);
    },
  };
}

const item = { type: "object", properties: { id: { type: "integer" }, name: { type: "string" } } };

export const cases = {
  "wide array": streamed({ type: "array", items: item }, (size) => times(size, (id) => ({ id, name: `Item ${id}` }))),
  "long string": streamed({ type: "string" }, (size) => "word ".repeat(size)),
  // An object this large is a hash table to V8, and even `JSON.parse` alone pays more for each key as it grows.
  "many keys": streamed({ type: "object", additionalProperties: { type: "integer" } }, (size) =>
    Object.fromEntries(times(size, (index) => [`key${index}`, index])),
  ),
};
