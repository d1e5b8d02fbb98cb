import { z } from "zod";

/** All of Troupe's time comes from here, so that tests can move it by hand. */
export interface Clock {
  now(): number;
  /** Calls back once after `ms`, and returns the function that calls it off. */
  after(ms: number, callback: () => void, options?: { keepAlive?: boolean }): () => void;
}

/** Node fires a longer timer at once, so longer times are refused. */
export const durationSchema = z
  .number()
  .min(0)
  .max(2 ** 31 - 1);

export const systemClock: Clock = {
  now: () => Date.now(),
  after(ms, callback, options) {
    const timer = setTimeout(callback, ms);
    if (options?.keepAlive === false) timer.unref();
    return () => clearTimeout(timer);
  },
};

/** Resolves after `ms`, or rejects with the signal's reason. */
export async function sleep(clock: Clock, ms: number, signal: AbortSignal): Promise<void> {
  let callOff = () => {};
  const elapsed = new Promise<void>((resolve) => {
    callOff = clock.after(ms, resolve);
  });
  await abortable(elapsed, signal).finally(callOff);
}

/** Stops waiting, with the signal's reason, for work that may ignore the signal. */
export function abortable<Value>(work: PromiseLike<Value>, signal: AbortSignal): Promise<Value> {
  return new Promise((resolve, reject) => {
    const giveUp = () => reject(signal.reason);
    if (signal.aborted) giveUp();
    else signal.addEventListener("abort", giveUp, { once: true });
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener("abort", giveUp));
  });
}

/** Waits for `work` to end either way, but no longer than `ms`. */
export function atMost(clock: Clock, ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const callOff = clock.after(ms, resolve);
    const end = () => {
      callOff();
      resolve();
    };
    work.then(end, end);
  });
}
