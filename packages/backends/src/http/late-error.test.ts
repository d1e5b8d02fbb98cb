import { expect, onTestFinished, test, vi } from "vitest";
import { Body } from "./body.ts";
import { readEvents } from "./read-body.ts";

test.each([
  ["error", ["first", "second"]],
  ["response.completed", ["first"]],
])("half a second after the closing event %s, the events read are %j", async (name, expected) => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const hangUp = vi.fn();
  const body = new Body(hangUp);
  const events = [];
  const reading = readEvents(body, { event: (data) => events.push(data) > 0, document() {} });

  body.push(Buffer.from(`event: ${name}\ndata: first\n\n`));
  vi.advanceTimersByTime(500);
  body.push(Buffer.from("event: response.failed\ndata: second\n\n"));
  vi.advanceTimersByTime(500);
  await reading;
  expect(events).toEqual(expected);
  expect(hangUp).toHaveBeenCalledOnce();
});
