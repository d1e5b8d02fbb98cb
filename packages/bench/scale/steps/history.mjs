// Turns of a conversation that already has a history.
import assert from "node:assert/strict";
import { chatModel, times } from "../subject.mjs";

export const unit = "message or turn";

const model = await chatModel();

export const cases = {
  // Every turn sends the whole history, so the unit is a message sent.
  "model, a message sent": {
    sizes: [100, 1000, 10_000],
    async round(size, { start, time, hold }) {
      const troupe = await start({ agent: model });
      const messages = times(size, (index) => ({
        role: index % 2 === 0 ? "user" : "assistant",
        content: `Message ${index}. `.padEnd(200, "Lorem ipsum. "),
      }));
      await troupe.ask("it", "Remember this.", { messages });
      await hold();
      let sent = 0;
      await time(async () => {
        for (let turn = 1; turn <= 5; turn++) {
          const { text } = await troupe.ask("it", "And then?");
          const expected = size + 2 * turn + 1;
          assert.equal(Number.parseInt(text, 10), expected);
          sent += expected;
        }
      });
      return sent;
    },
  },
  "echo, a turn": {
    sizes: [1000, 10_000, 100_000],
    async round(size, { start, time, hold }) {
      const troupe = await start({ agent: { backend: "echo" }, limits: { maxHistory: size } });
      await time(async () => {
        for (let turn = 0; turn < size; turn++)
          assert.equal((await troupe.ask("it", `q${turn}`)).text, `echo: q${turn}`);
      });
      assert.equal((await troupe.history("it", { limit: 1 })).items[0].prompt, "q0");
      await hold();
    },
  },
};
