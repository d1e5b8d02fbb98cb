import { defineBackend } from "troupe";
import { expect, test } from "vitest";
import { gate } from "../../../core/test/stage.ts";
import { troupeWithTools } from "../../test/calling-model.ts";

const calls = ["a", "b", "c"].map((prompt) => ["team", { prompt }]);

/** Answers with its name and all the prompts in its session, once `together` turns have started. */
function remembering(together) {
  const allStarted = gate();
  let started = 0;
  return defineBackend({
    name: "remembering",
    async run({ agent, text, session = "", checkpoint, emit }) {
      if (++started === together) allStarted.open();
      await allStarted.opened;
      checkpoint(session + text);
      emit({ type: "result", text: `${agent}:${session}${text}` });
    },
  });
}

const withTeam = (team) => troupeWithTools([{ ensemble: "team" }], { ensembles: { team } });
const worker = (together) => ({ name: "w", backend: remembering(together) });

test("a pool runs the calls of one step at once, and no call sees another", async () => {
  const { results } = await withTeam({ strategy: "pool", size: 3, agent: worker(3) });
  expect(await results(...calls)).toEqual(["w-1:a", "w-2:b", "w-3:c"]);
  expect(await results(...calls)).toEqual(["w-1:a", "w-2:b", "w-3:c"]);
});

test("with history: keep, one worker takes the calls in turn and remembers them", async () => {
  const { results } = await withTeam({ strategy: "pool", size: 3, history: "keep", agent: worker(1) });
  expect(await results(...calls)).toEqual(["w-1:a", "w-1:ab", "w-1:abc"]);
});

test("other strategies remember earlier calls", async () => {
  const { results } = await withTeam({ strategy: "pipeline", stages: [worker(1)] });
  expect(await results(...calls)).toEqual(["w:a", "w:ab", "w:abc"]);
});

test("a pool that is a member remembers its parent's conversation", async () => {
  const team = { strategy: "pool", agent: worker(1) };
  const { troupe } = await troupeWithTools([], { ensembles: { team, outer: { agent: { ensemble: "team" } } } });
  await troupe.ask("outer", "a");
  expect((await troupe.ask("outer", "b")).text).toBe("w-1:ab");
});
