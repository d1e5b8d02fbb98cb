// An ensemble from its start until every member has taken one turn.
import assert from "node:assert/strict";
import { times } from "../subject.mjs";

export const unit = "member";

const saying = (transform) => ({ backend: "echo", transform });
const named = (size, member) => times(size, (index) => ({ name: `m${index}`, ...member }));
const repeats = saying((text) => text);

const members = (ensembleOf, work) => ({
  sizes: [10, 100, 1000],
  async round(size, { start, time, hold }) {
    const ensemble = ensembleOf(size);
    let troupe;
    let replies;
    await time(async () => {
      troupe = await start(ensemble);
      replies = await work(troupe, size);
    });
    assert.equal(new Set(replies.flatMap(({ turns }) => turns.map(({ agent }) => agent))).size, size);
    await hold();
  },
});

async function ask(troupe, prompt, answer, options) {
  const reply = await troupe.ask("it", prompt, options);
  assert.equal(reply.text.slice(0, answer.length), answer);
  return reply;
}

const subtasks = (size) => times(size - 1, (index) => `Task ${index}`);

export const cases = {
  pool: members(
    (size) => ({ strategy: "pool", size, agent: repeats }),
    (troupe, size) => Promise.all(times(size, (index) => ask(troupe, `q${index}`, `q${index}`))),
  ),
  pipeline: members(
    (size) => ({
      strategy: "pipeline",
      stages: named(
        size,
        saying((text) => String(Number(text) + 1)),
      ),
    }),
    async (troupe, size) => [await ask(troupe, "0", String(size))],
  ),
  switchboard: members(
    (size) => ({ strategy: "switchboard", agents: named(size, repeats) }),
    (troupe, size) =>
      Promise.all(times(size, (index) => ask(troupe, `q${index}`, `q${index}`, { agent: `m${index}` }))),
  ),
  // One round: in a later one each member reads all the others, which is quadratic by its meaning.
  "consensus on verdicts": members(
    (size) => ({
      strategy: "consensus",
      size,
      threshold: "unanimous",
      verdicts: ["yes", "no"],
      agent: saying(() => "It is sound.\nVERDICT: yes"),
    }),
    async (troupe, size) => [await ask(troupe, "Ship it?", `CONSENSUS: yes (${size} of ${size}, round 1)`)],
  ),
  "consensus, every answer different": members(
    (size) => {
      let given = 0;
      const agent = saying(() => `ANSWER: plan ${given++}`);
      return { strategy: "consensus", size, rounds: 1, threshold: 2, agent };
    },
    async (troupe) => [await ask(troupe, "Which plan?", "NO CONSENSUS after 1 round")],
  ),
  supervisor: members(
    (size) => ({
      strategy: "supervisor",
      maxSubtasks: size,
      synthesize: "concat",
      coordinator: saying(() => JSON.stringify(subtasks(size))),
      worker: repeats,
    }),
    async (troupe, size) => [await ask(troupe, "Split this.", subtasks(size).join("\n\n"))],
  ),
  // Each speaker hears all the others, so it is the turns of two that can grow in proportion.
  "debate, turns of two speakers": {
    sizes: [10, 100, 1000],
    async round(turns, { start, time, hold }) {
      const troupe = await start({
        strategy: "debate",
        turns,
        agents: named(
          2,
          saying(() => "I differ."),
        ),
      });
      await time(async () => {
        const { details } = await ask(troupe, "Tabs or spaces?", "m0: I differ.\n\nm1: I differ.");
        assert.equal(details.transcript.length, turns);
      });
      await hold();
    },
  },
};
