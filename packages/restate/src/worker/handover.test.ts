import { manualClock } from "troupe/testing";
import { expect, test } from "vitest";
import { Handover } from "./handover.ts";

/** A run that has made a few batches, and whose journal has just reached its limit. */
function fullRun(...busy) {
  const clock = manualClock();
  const run = { fullness: 0, busy, changes: 0 };
  const handover = new Handover({
    clock,
    fullness: () => run.fullness,
    isDraining: () => false,
    busyWork: () => run.busy,
    onChange: () => run.changes++,
  });
  for (let batch = 0; batch < 10; batch++) handover.decide();
  run.fullness = 1;
  return { clock, run, handover };
}

test("a full run holds new steps, and ends when the running step has", async () => {
  const { clock, run, handover } = fullRun({});
  const turn = {};
  expect(handover.pass(turn)).toBeUndefined();
  expect(handover.decide()).toBe("continue");
  expect([handover.pass(turn), handover.waitingCount(turn)]).toEqual([expect.any(Promise), 1]);
  run.busy = [];
  await clock.advance(100);
  expect([run.changes, handover.decide()]).toEqual([1, "hand over"]);
});

test("a step that outlasts the pause holds up nothing more, and the next pause is longer", async () => {
  const slow = {};
  const { clock, run, handover } = fullRun(slow);
  handover.decide();
  const held = handover.pass({});
  await clock.advance(10_000);
  expect([run.changes, handover.decide(), await held]).toEqual([1, "continue", undefined]);
  expect([handover.decide(), handover.pass({})]).toEqual(["continue", undefined]);

  handover.pass(slow);
  handover.decide();
  await clock.advance(29_000);
  expect([handover.decide(), handover.pass({})]).toEqual(["continue", expect.any(Promise)]);
});

test("a pause ends on time although work that outlasted an earlier pause has become busy again", async () => {
  const [slow, other] = [{}, {}];
  const { clock, run, handover } = fullRun(slow);
  handover.decide();
  await clock.advance(10_000);
  handover.decide();
  run.busy = [other];
  handover.decide();
  const held = handover.pass({});

  run.busy = [slow];
  run.changes = 0;
  handover.decide();
  await clock.advance(30_000);
  expect(run.changes).toBe(1);
  expect([handover.decide(), await held]).toEqual(["continue", undefined]);
});

test.each([
  [16, 29, "continue"],
  [15, 600, "continue"],
  [16, 30, "interrupt"],
])(
  "at %i times the limit, a step that has held up the run for %i minutes leads to %s",
  async (fullness, minutes, decision) => {
    const { clock, run, handover } = fullRun({});
    handover.decide();
    await clock.advance(minutes * 60_000);
    run.fullness = fullness;
    expect(handover.decide()).toBe(decision);
  },
);

test("a step that a timer begins after an idle run has offered to end waits until the run goes on", async () => {
  const { clock, run, handover } = fullRun();
  handover.offerToEnd();
  let hasBegun = false;
  const step = handover.pass({}).then(() => (hasBegun = true));
  await clock.advance(60_000);
  expect([hasBegun, run.changes]).toEqual([false, 1]);
  handover.goOn();
  expect(await step).toBe(true);
});
