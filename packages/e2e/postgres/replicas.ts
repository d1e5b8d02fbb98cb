import { createTroupe } from "troupe";
import { expect, onTestFinished } from "vitest";

/** A replica in this process, which is closed when the test ends. */
export async function replica(config, options = {}) {
  const troupe = await createTroupe(config, { env: {}, ...options });
  onTestFinished(() => troupe.close());
  return troupe;
}

/** Reads until the answer is right. The limit is only there to end a failing test. */
export const eventually = (read) => expect.poll(read, { timeout: 60_000, interval: 50 });

export const failure = (call) =>
  call.then(
    () => expect.unreachable("It did not fail."),
    (error) => error,
  );
