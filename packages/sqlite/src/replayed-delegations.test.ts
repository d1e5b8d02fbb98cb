import { defineBackend } from "troupe";
import { scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { lives } from "../test/lives.ts";
import { answering, reached, stuckAt } from "../test/members.ts";

/** Delegates all of `prompts` at once, in that order, and answers with each prompt's reply. */
const fanOut = (prompts, keyOf = (_) => undefined) =>
  defineBackend({
    name: "fan-out",
    delegatesTo: () => ["expert"],
    async run({ delegate, emit }) {
      const ask = async (prompt, index) => `${prompt}=${(await delegate("expert", prompt, keyOf(index))).text}`;
      emit({ type: "result", text: (await Promise.all(prompts.map(ask))).sort().join(" ") });
    },
  });

const failing = defineBackend({
  name: "failing",
  run: ({ emit }) => emit({ type: "error", error: new Error("It is down.") }),
});

describe.each([
  ["a member", (backend) => ({ backend })],
  ["a fallback", (backend) => ({ backend: failing, fallback: { backend } })],
])("the delegations of %s", (_, member) => {
  /** Crashes when the expert has reached the prompt "open", and gives the reply and the expert's prompts after that. */
  async function replay(before, after) {
    const life = lives();
    const start = (caller, backend) => life.start({ s: { agent: member(caller) }, expert: { agent: { backend } } });
    const stuck = stuckAt("open");
    const token = await (await start(before, stuck)).tell("s", "Go");
    await reached(stuck, "open");
    await life.crash();
    const expert = answering();
    const { text } = await (await start(after, expert)).wait("s", token);
    return {
      text,
      asked: expert.calls.map((call) => call.text),
      ids: [stuck.calls.at(-1), expert.calls[0]].map(({ turn }) => turn.id),
    };
  }

  test("find their own work when they start in another order after a crash", async () => {
    const { text, asked, ids } = await replay(fanOut(["a", "b", "open"]), fanOut(["open", "b", "a"]));
    expect(text).toBe("a=expert(a) b=expert(b) open=expert(open)");
    expect(asked).toEqual(["open"]);
    expect(ids[1]).toBe(ids[0]);
  });

  test("are each made once when a prompt is repeated", async () => {
    const { asked } = await replay(fanOut(["a", "a", "open"]), fanOut(["a", "open", "a", "a"]));
    expect(asked).toEqual(["open", "a"]);
  });

  test("find the steps and open requests that 0.1.0 stored under #N", async () => {
    const numbered = fanOut(["a", "open"], (index) => ({ key: `#${index + 1}` }));
    const { text, asked, ids } = await replay(numbered, fanOut(["a", "open"]));
    expect(text).toBe("a=expert(a) open=expert(open)");
    expect(asked).toEqual(["open"]);
    expect(ids[1]).toBe(ids[0]);
  });
});

test("a pool's stored conversation with history still opens once its calls are independent", async () => {
  const life = lives();
  const start = (backend, history) =>
    life.start({
      s: { agent: { backend: fanOut(["a", "open", "b"]) } },
      expert: { strategy: "pool", history, agent: { name: "w", backend } },
    });
  const stuck = stuckAt("open");
  const token = await (await start(stuck, "keep")).tell("s", "Go");
  await reached(stuck, "open");
  await life.crash();
  const troupe = await start(
    scriptedBackend(({ text }) => ({ text })),
    undefined,
  );
  expect((await troupe.wait("s", token)).text).toBe("a=w-1(a) b=b open=open");
});
