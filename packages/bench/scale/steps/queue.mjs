// Tells that pile up behind a member that is held back, and are then drained or cancelled.
import assert from "node:assert/strict";

export const unit = "request";

const solo = (agent) => ({ agent });
const pool = (agent) => ({ strategy: "pool", agent });
const pipeline = (agent) => ({ strategy: "pipeline", stages: ["a", "b"].map((name) => ({ name, ...agent })) });

const queue = (ensembleOf, { cancels = false, spreads = false } = {}) => ({
  sizes: [1000, 10_000, 100_000],
  async round(size, { start, time, hold }) {
    let open;
    let gate = new Promise((resolve) => (open = resolve));
    const agent = { backend: "echo", transform: (text) => gate?.then(() => text) ?? text };
    const troupe = await start({ ...ensembleOf(agent), limits: { maxQueued: size, maxResults: size } });
    const tokens = [];
    await time(async () => {
      for (let index = 0; index < size; index++)
        tokens.push(await troupe.tell("it", `q${index}`, spreads ? { conversation: `c${index}` } : undefined));
    });
    await hold();

    let drained;
    await time(async () => {
      // From the back, so that each is taken out of the queue and not off its head.
      if (cancels) for (const token of tokens.toReversed()) await troupe.cancel("it", token);
      gate = undefined;
      open();
      drained = await troupe.drain("it");
    });
    assert.equal(drained.length, size);
    for (const [index, { token, text, error }] of drained.entries()) {
      assert.equal(token, tokens[index]);
      assert.equal(text ?? error.code, cancels ? "cancelled" : `q${index}`);
    }
  },
});

export const cases = {
  "solo, drained": queue(solo),
  "pool, drained": queue(pool),
  "pipeline, drained": queue(pipeline),
  "pipeline, cancelled": queue(pipeline, { cancels: true }),
  "pool, a conversation each": queue(pool, { spreads: true }),
};
