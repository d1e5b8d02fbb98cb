import { defineFlow } from "troupe";
import { flush } from "troupe/testing";
import { expect, test, vi } from "vitest";
import { failure, stage } from "../../test/stage.ts";

const day = 86_400_000;

/** Asks a flow that holds `run` as a nested flow, and begins to close with a grace of a minute. */
async function closingOn(run) {
  const outer = defineFlow({ agents: [{ ensemble: "inner" }], run: (flow) => flow.ask("inner", "go") });
  const { troupe, clock } = await stage({ outer, inner: defineFlow({ run }) });
  const token = await troupe.tell("outer", "go");
  const reply = troupe.wait("outer", token);
  await flush();
  const closed = vi.fn();
  void troupe.close({ graceMs: 60_000 }).then(closed);
  return { troupe, clock, token, reply, closed };
}

test("a close does not wait for a flow that sleeps past the grace", async () => {
  const { reply } = await closingOn((flow) => flow.sleep(day));
  expect((await failure(reply)).code).toBe("stopped");
});

test("a close waits for a step, and not for the long sleep that follows it", async () => {
  const { clock, reply, closed } = await closingOn(async (flow) => {
    await flow.sleep(1000);
    await flow.step("work", () => true);
    await flow.sleep(day);
  });
  const stopped = failure(reply);
  await clock.advance(999);
  expect(closed).not.toHaveBeenCalled();
  await clock.advance(1);
  expect((await stopped).code).toBe("stopped");
});

test("a flow whose sleep ends within the grace finishes", async () => {
  const { clock, reply } = await closingOn((flow) => flow.sleep(59_000).then(() => "awake"));
  await clock.advance(59_000);
  expect((await reply).text).toBe("awake");
});

test("a flow that gets its event within the grace finishes", async () => {
  const { troupe, clock, token, reply } = await closingOn((flow) => flow.waitForEvent("go"));
  await clock.advance(1000);
  await troupe.sendEvent("outer", token, "go", "sent");
  expect((await reply).text).toBe("sent");
});
