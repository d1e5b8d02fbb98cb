// One long answer. The prompt "N M" asks for N deltas of M words each.
import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { modelServedBy } from "../subject.mjs";

export const unit = "word";

const http = await modelServedBy(new URL("../delta-server.mjs", import.meta.url));
const custom = {
  backend: {
    name: "words",
    async *run(turn) {
      const [deltas, words] = turn.text.split(" ").map(Number);
      const text = "word ".repeat(words);
      for (let sent = 1; sent <= deltas; sent++) {
        yield { type: "text", text };
        if (sent % 100 === 0) await setImmediate();
      }
      yield { type: "result", text: text.repeat(deltas) };
    },
  },
};

const ask = async (troupe, prompt) => (await troupe.ask("it", prompt)).text;

async function stream(troupe, prompt) {
  let text = "";
  for await (const event of troupe.stream("it", prompt)) if (event.type === "text") text += event.text;
  return text;
}

const answer = (agent, read, sizes, promptFor) => ({
  sizes,
  async round(size, { start, time, hold }) {
    const troupe = await start({ agent });
    await time(async () => assert.ok((await read(troupe, promptFor(size))) === "word ".repeat(size)));
    await hold();
  },
});

const inDeltas = (agent, read) => answer(agent, read, [1000, 10_000, 100_000], (size) => `${size} 1`);

export const cases = {
  "HTTP, ask": inDeltas(http, ask),
  "HTTP, stream": inDeltas(http, stream),
  "custom backend, ask": inDeltas(custom, ask),
  "custom backend, stream": inDeltas(custom, stream),
  "HTTP, one huge delta": answer(http, stream, [40_000, 400_000, 4_000_000], (size) => `1 ${size}`),
};
