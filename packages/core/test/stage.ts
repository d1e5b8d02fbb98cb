import { inspect } from "node:util";
import { createTroupe } from "troupe";
import { manualClock } from "troupe/testing";
import { expect, onTestFinished } from "vitest";

/** A troupe on a manual clock, closed when the test ends. */
export async function stage(ensembles, config = {}) {
  const clock = manualClock();
  const troupe = await createTroupe({ ensembles, ...config }, { clock });
  onTestFinished(async () => {
    const closing = troupe.close();
    await clock.advance(10_000);
    await closing;
  });
  return { troupe, clock };
}

/**
 * Gives the error that a promise rejects with, and fails the test if the promise resolves.
 * Calling it early also keeps the rejection from counting as unhandled.
 */
export const failure = (promise) =>
  promise.then(
    (value) => expect.fail(`Expected a failure, but got ${inspect(value)}`),
    (error) => error,
  );

export function heard(troupe, name) {
  const events = [];
  troupe.on(name, (event) => events.push(event));
  return events;
}

export function gate() {
  let open = () => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

export async function all(stream) {
  const events = [];
  for await (const event of stream) events.push(event);
  return events;
}

export const usd = (total) => ({ input: total, output: "0", cachedDiscount: "0", total });
