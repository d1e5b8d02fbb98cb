import { defineStrategy, ops } from "troupe";
import { flush } from "troupe/testing";
import { expect, test } from "vitest";
import { lives, wreckOf } from "../test/lives.ts";
import { answering, stuckAt } from "../test/members.ts";

/** Restarts for as long as the strategy "kills the process" in `handler`, by keeping the file as it is at that instant. */
async function crashLoop(handler, prepare) {
  const life = lives();
  let [wreck, deaths] = [undefined, 0];
  const dieOn = (name, { text }) => {
    if (name === handler && text === "poison") wreck ??= wreckOf(life.path, `${life.path}.${++deaths}`);
  };
  const strategy = defineStrategy({
    name: "fragile",
    roles: { agent: "one" },
    capacity: () => (handler === "onRequest" ? 1 : 3),
    onRequest({ request }) {
      dieOn("onRequest", request);
      return { ops: [ops.dispatch("s", request.prompt)] };
    },
    onResponse({ request, response }) {
      dieOn("onResponse", request);
      return { ops: [ops.reply(response)] };
    },
    onCancel({ request }) {
      dieOn("onCancel", request);
      return {};
    },
  });
  const start = (backend) => life.start({ s: { strategy, agent: { name: "s", backend } } });
  let troupe = await start(stuckAt("s"));
  const tokens = [
    await troupe.tell("s", "ahead"),
    await troupe.tell("s", "poison", { timeoutMs: 1000 }),
    await troupe.tell("s", "behind"),
  ];
  await life.crash();
  await troupe.close();
  await prepare?.(life);
  for (let starts = 0; starts < 10; starts++) {
    troupe = await start(answering());
    for (let round = 0; round < 10; round++) await flush();
    if (!wreck) break;
    await troupe.close();
    [life.path, wreck] = [wreck, undefined];
  }
  const polled = await Promise.all(tokens.map((token) => troupe.poll("s", token)));
  return [deaths, polled.map(({ reply, error }) => reply?.text ?? error?.code)];
}

test.each([
  ["onRequest", undefined],
  ["onResponse", undefined],
  ["onCancel", (life) => life.clock.advance(2000)],
])(
  "a death in a strategy's %s counts against its request, and not against its neighbours",
  async (handler, prepare) => {
    expect(await crashLoop(handler, prepare)).toEqual([4, ["s(ahead)", "agent_crashed", "s(behind)"]]);
  },
);
