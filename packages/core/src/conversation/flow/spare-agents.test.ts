import { createTroupe, defineBackend, defineFlow } from "troupe";
import { expect, onTestFinished, test } from "vitest";

const backend = defineBackend({
  name: "remembering",
  run({ session = [], text, checkpoint, emit }) {
    checkpoint([...session, text]);
    emit({ type: "result", text: [...session, text].join() });
  },
});

async function start(run, concurrency) {
  const f = defineFlow({ agents: [{ name: "a", backend }], run, concurrency });
  const troupe = await createTroupe({ ensembles: { f } });
  onTestFinished(() => troupe.close());
  const phases = [];
  troupe.on("agent.phase", ({ phase }) => phases.push(phase));
  return { troupe, phases };
}

test("fresh asks take turns on a few agents, which remember nothing and stop with the flow", async () => {
  const words = [..."abcdefgh"];
  const { troupe, phases } = await start(
    async ({ ask }) =>
      (await Promise.all(words.map((word) => ask("a", word, { fresh: true })))).map(({ text }) => text),
    2,
  );
  expect((await troupe.ask("f", "go", { conversation: "ann" })).parsed).toEqual(words);
  expect(phases.filter((phase) => phase === "stopped")).toHaveLength(2);
});

test("the default conversation keeps a fresh ask's agent for later requests, until it stops", async () => {
  const { troupe, phases } = await start(({ ask, text }) => ask("a", text, { fresh: true }));
  for (const word of "xyz") expect((await troupe.ask("f", word)).text).toBe(word);
  expect(phases).not.toContain("stopped");
  await troupe.close();
  expect(phases.filter((phase) => phase === "stopped")).toHaveLength(1);
});

test("requests that pass agents to each other remember only their own turns", async () => {
  const { troupe } = await start(async ({ ask, text }) => {
    await ask("a", `${text}1`);
    await Promise.all([ask("a", `${text}2`), ask("a", "aside", { fresh: true })]);
    return ask("a", `${text}3`);
  });
  const replies = await Promise.all([..."wxyz"].map((name) => troupe.ask("f", name)));
  expect(replies.map(({ text }) => text)).toEqual(["w1,w2,w3", "x1,x2,x3", "y1,y2,y3", "z1,z2,z3"]);
});
